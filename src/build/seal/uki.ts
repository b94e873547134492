// The steps that every seal shares: check the parts, and build and sign the UKI for a digest.
import { gunzipSync } from 'node:zlib';
import { ComposefsError, withinFile } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { inBackground, type RunOptions } from '../../base/run.js';
import { toBuffer, toText } from '../../base/bytes.js';
import { decodeSavedText } from '../../base/text.js';
import { PeProgram } from '../../formats/pe/program.js';
import { isPeFile, MAX_UKI } from '../../formats/pe/sections.js';
import { ukiOf, type UkiSections } from '../../formats/pe/uki.js';
import { signatureCheck, signProgram, type SignatureCheck } from '../../formats/signature/authenticode.js';
import type { SigningKey } from '../../formats/signature/signing-key.js';
import { nameFault } from '../../formats/tree/limits.js';
import { compressionOf } from '../../system/compression/formats.js';
import type { WrittenContainer } from '../export/format.js';
import { namesSystem } from '../profiles/boot/sealed.js';
import { commandLineOf, doubtsOfArguments, readArguments, type Arguments } from './command-line.js';
import { doubtsOfInitramfs } from './initramfs.js';
import {
  ARCHITECTURES,
  MODULES,
  programOf,
  refusal,
  type GivenParts,
  type Part,
  type PartFinder,
  type Parts,
} from './parts.js';

export interface SealResult {
  /** The digest that the UKI boots. */
  digest: string;
  commandLine: string;
  kernelVersion: string;
  /** The UKI's file, or its path in the container image. */
  uki: string;
  signed: boolean;
  /** Only for a container image. */
  container?: WrittenContainer;
}

export interface UkiRequest extends GivenParts {
  key: SigningKey | undefined;
  /** The arguments that follow the digest. */
  kargs: readonly string[];
  signKernel: boolean;
}

/** The sections of an old UKI that the machine may need, and that the tree cannot give. */
const CARRIED = ['.ucode', '.dtb', '.splash'] as const;
const NOT_CARRIED = ['.pcrsig', '.profile', '.dtbauto', '.efifw'];

/** arm64 and RISC-V kernels often come in gzip, which the stub cannot start. */
function plainKernel(kernel: Part): Part {
  if (compressionOf(kernel.data) !== 'gzip') return kernel;
  try {
    return { ...kernel, data: gunzipSync(kernel.data, { maxOutputLength: MAX_UKI }) };
  } catch (error) {
    throw refusal(`${showText(kernel.name)} is damaged: ${(error as Error).message}`);
  }
}

/** What a key gives that most firmware does not take. */
function doubtOfKey(key: SigningKey | undefined): string | undefined {
  if (!key) return 'there is no --key, so nothing is signed, and Secure Boot will refuse it';
  const { asymmetricKeyType: kind, asymmetricKeyDetails: details } = key.certificates[0]!.publicKey;
  if (details?.modulusLength === 2048) return undefined;
  return `the key is ${kind === 'rsa' ? `RSA of ${details?.modulusLength} bits` : 'ECDSA'}, and much firmware takes only RSA of 2048`;
}

export class UkiMaker {
  /** Set if there is a key. */
  readonly signatureFault: SignatureCheck | undefined;
  readonly words: Arguments;
  private readonly stub: PeProgram;
  private readonly kernel: Part;
  private readonly sections: UkiSections;
  private readonly run: RunOptions;
  /** It is unpacked while the other work goes on. */
  private readonly initramfsDoubts: Promise<string[]>;

  /** Refuses parts that cannot boot. A token may count each use, so nothing is signed yet. */
  constructor(
    readonly parts: Parts,
    finder: PartFinder,
    architecture: string,
    private readonly request: UkiRequest,
  ) {
    const { version, initramfs, osRelease, oldUki } = parts;
    const { kargs, machine } = ARCHITECTURES[architecture]!;
    const warn = (text: string | undefined): unknown => text && this.run.onWarning?.(text);
    this.run = finder.reading.request.run;
    this.signatureFault = request.key && signatureCheck(request.key.certificates, 'of the key');
    this.words = readArguments(parts.kargs, kargs, request.kargs);
    this.kernel = plainKernel(parts.kernel);
    this.stub = programOf(parts.stub);
    if (!/^[!-.0-~]+$/.test(version) || nameFault(`${version}.efi`))
      throw refusal(`"${show(version.slice(0, 300))}" is not the release of a kernel`);
    for (const { name, data } of [this.kernel, initramfs])
      if (data.length === 0) throw refusal(`${showText(name)} is empty`);
    if (this.kernel.data.length + initramfs.data.length > MAX_UKI - (16 << 20))
      throw refusal('the kernel and the initramfs make a UKI beyond the limit of 1 GiB');
    const isProgram = isPeFile(this.kernel.data);
    for (const part of isProgram ? [parts.stub, this.kernel] : [parts.stub])
      if (programOf(part).machine !== machine)
        throw refusal(`${showText(part.name)} is not a program for ${architecture}, as the tree is`);
    if (isProgram && programOf(this.kernel).content('.linux'))
      throw refusal(
        `${showText(this.kernel.name)} is a whole UKI with a command line of its own, and not a kernel`,
      );
    const release = withinFile(osRelease.name, () => decodeSavedText(osRelease.data, 'INVALID_CONFIG'));
    if (!namesSystem(release))
      throw refusal(`${showText(osRelease.name)} has no PRETTY_NAME, NAME or ID; add one`);
    this.sections = {
      ...Object.fromEntries(CARRIED.map((name) => [name, oldUki?.program.content(name)])),
      '.osrel': release,
      '.uname': toBuffer(version),
      '.initrd': initramfs.data,
    };

    warn(doubtOfKey(request.key));
    if (!isProgram)
      warn(`${showText(this.kernel.name)} is not an EFI program, so the stub may be unable to start it`);
    const releases = finder.names(MODULES);
    if (releases.length > 0 && !releases.includes(version))
      warn(`${MODULES} has no modules for the kernel ${version}, only for ${show(releases[0]!)}`);
    for (const name of NOT_CARRIED)
      if (oldUki?.program.content(name))
        warn(`the new UKI lacks the section ${name} of ${showText(oldUki.name)}`);
    for (const doubt of doubtsOfArguments(this.words, parts.oldCommandLine)) warn(doubt);
    this.initramfsDoubts = inBackground(
      doubtsOfInitramfs(parts, [...this.words.before, ...this.words.after], finder),
    );
  }

  /** The program, signed. It stays as it is if the key has signed it already, or if there is no key. */
  async signed(part: Part): Promise<Buffer> {
    const { key } = this.request;
    if (!key || this.signatureFault!(part.data) === undefined) return part.data;
    return withinFile(part.name, () => signProgram(programOf(part), key));
  }

  /** `ofDigest` are the kernel arguments that name the digest. */
  async build(
    ofDigest: readonly string[],
  ): Promise<{ data: Buffer; commandLine: string; kernelVersion: string }> {
    const { kernel, request, parts } = this;
    const commandLine = commandLineOf(this.words, ofDigest);
    for (const doubt of await this.initramfsDoubts) this.run.onWarning?.(doubt);
    const program = isPeFile(kernel.data) ? programOf(kernel) : undefined;
    const linux = request.signKernel && program?.isSigned === false ? await this.signed(kernel) : kernel.data;
    const sections = { ...this.sections, '.cmdline': Buffer.from(commandLine), '.linux': linux };
    const plain = withinFile(parts.stub.name, () => ukiOf(this.stub, sections, program));
    const data = request.key ? await signProgram(new PeProgram(plain), request.key) : plain;
    return { data, commandLine, kernelVersion: toText(parts.version) };
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.initramfsDoubts]);
  }
}

/** The error of a seal that finds its own result wrong. */
export const wrongResult = (fault: string): ComposefsError =>
  new ComposefsError(
    'INVALID_TREE',
    `the sealed result fails its own check, so nothing was written: ${fault}`,
  );
