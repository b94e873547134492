// The public API. What is exported here stays in every later release.
export { build, digest, type BuildOptions, type DigestOptions } from './operations/build.js';
export { diff, type DiffOptions } from './operations/diff/diff.js';
export { exportImage, type ExportOptions, type ExportResult } from './operations/export/export.js';
export { inspect, type InspectOptions, type InspectResult } from './operations/inspect.js';
export { cat, dump, list, type CatOptions, type ListOptions } from './operations/look.js';
export { measureFile, type MeasureOptions } from './operations/measure.js';
export { mount, type MountOptions, type MountResult } from './operations/mount.js';
export { check, type CheckOptions } from './operations/pin/check.js';
export { pin, type PinOptions, type PinResult } from './operations/pin/pin.js';
export { PinMismatchError, type CheckResult } from './operations/pin/result.js';
export { cullStore, type CullOptions, type CullResult } from './operations/store/cull.js';
export { fetchObjects, type FetchOptions, type FetchResult } from './operations/store/fetch.js';
export { gcStore, type GcOptions, type GcResult } from './operations/store/gc.js';
export { storeStats, type StoreStats, type StoreStatsOptions } from './operations/store/stats.js';
export { verifyStore, type VerifyStoreOptions, type VerifyStoreResult } from './operations/store/verify.js';
export { verify, type VerifyOptions, type VerifyResult } from './operations/verify/verify.js';
export { ComposefsError, type ErrorCode } from './base/errors.js';
export { Tree, type Metadata } from './tree/tree.js';

export type { HashAlgorithm } from './base/algorithms.js';
export type { Progress, RunOptions } from './base/run.js';
export type { Change, DiffResult } from './operations/diff/types.js';
export type { Fault } from './operations/verify/types.js';
export type { BuildResult, DigestResult } from './operations/write-image.js';
export type { ImageOptions, SourceOptions } from './sources/options.js';
export type { Source } from './sources/read-source.js';
export type { Entry } from './tree/entry.js';
