// The library's work in steps, as plain functions.
import { sortByBytes as sortInSteps } from '../../dist/base/byte-sort.js';
import { atOnce } from '../../dist/base/steps.js';
import * as canonical from '../../dist/formats/erofs/check/canonical.js';
import * as records from '../../dist/formats/erofs/check/record-map.js';
import * as reader from '../../dist/formats/erofs/read/reader.js';
import { ImageLayout } from '../../dist/formats/erofs/write/layout.js';
import * as stored from '../../dist/formats/erofs/write/stored-tree.js';

const whole =
  (steps) =>
  (...args) =>
    atOnce(steps(...args));

export const sortByBytes = whole(sortInSteps);
export const whyNotCanonical = whole(canonical.whyNotCanonical);
export const mapRecords = whole(records.mapRecords);
export const readAsBuilt = whole(reader.readAsBuilt);
export const readAsListed = whole(reader.readAsListed);
export const readPath = whole(reader.readPath);
export const layOut = whole(ImageLayout.composefs);
export const storedTree = whole(stored.storedTree);
