// Checks a large object once as a whole, and then each block again as it is read.
// A piece is the data under one node of the Merkle tree, and a node is a block of its blocks' hashes.
import { algorithmOf, ALGORITHMS, BLOCK, type HashAlgorithm } from '../../base/algorithms.js';
import { roundUp } from '../../base/bytes.js';
import type { RunOptions } from '../../base/run.js';
import { pause } from '../../system/process/pace.js';
import type { Row } from '../../formats/tree/row.js';
import { hashBlocks, VerityHasher } from '../../system/verity/hasher.js';
import { badObject, CHANGED, fill, WRONG_DIGEST, type OpenObjects, type Soon } from './objects.js';
import { Recent } from './recent.js';

/** With SHA-256, these cover 256 GiB and 2 GiB of data. */
const MAX_PROOF_BYTES = 16 << 20;
const MAX_NODES = 4096;
/** About what a proof costs besides its hashes. */
const PROOF_OVERHEAD = 1024;
/** The kernel reads up to 256 pages at once, and need not start at a block. */
const USUAL_READ = (1 << 20) + 2 * BLOCK;

/** What is kept of an object that had the right digest. */
export interface Proof {
  hash: HashAlgorithm;
  hashSize: number;
  pieceSize: number;
  /** The hash of each piece's node. */
  pieces: Buffer;
}

const hashOfPiece = ({ pieces, hashSize }: Proof, index: number): Buffer =>
  pieces.subarray(index * hashSize, (index + 1) * hashSize);

export class LargeFiles {
  private readonly proofs = new Recent<string, Proof>(MAX_PROOF_BYTES);
  private readonly checking = new Map<string, Promise<Proof>>();
  /** A node that was dropped is made again from its piece alone. */
  private readonly nodes = new Recent<string, Buffer>(MAX_NODES);
  private readonly scratch = Buffer.alloc(USUAL_READ);

  constructor(
    private readonly objects: OpenObjects,
    private readonly run: RunOptions,
  ) {}

  /** Checks the whole object, unless its proof is still kept. Undefined if the image records no digest. */
  prove(file: Row): Soon<Proof | undefined> {
    const { digest } = file;
    if (digest === undefined) return undefined;
    const key = `${digest} ${file.size}`;
    const known = this.proofs.get(key) ?? this.checking.get(key);
    if (known) return known;
    const checking = this.check(file, key, algorithmOf(digest)).finally(() => this.checking.delete(key));
    this.checking.set(key, checking);
    return checking;
  }

  /** Reads a range within the file, and checks it against the proof. The data lasts until the next call. */
  read(file: Row, fd: number, proof: Proof | undefined, offset: number, end: number): Buffer {
    const start = offset - (offset % BLOCK);
    // The hashes come first, because making a node overwrites the buffer that the data is read into.
    const expected = proof && this.blockHashes(file, fd, proof, start, roundUp(end, BLOCK));
    const data = this.blocks(file, fd, start, roundUp(end, BLOCK));
    if (proof && !hashBlocks(proof.hash, data).equals(expected!)) throw badObject(file, CHANGED);
    return data.subarray(offset - start, end - start);
  }

  /** Whether the checked data is all zeros in a range. Pieces that are known to be so are not read. */
  isZero(file: Row, fd: number, proof: Proof, offset: number, end: number): boolean {
    const { hash, pieceSize } = proof;
    const zeros = Buffer.alloc(pieceSize);
    const ofZeros = hashBlocks(hash, hashBlocks(hash, zeros));
    for (let index = Math.floor(offset / pieceSize); index * pieceSize < end; index++) {
      if (hashOfPiece(proof, index).equals(ofZeros)) continue;
      const [from, to] = [Math.max(offset, index * pieceSize), Math.min(end, (index + 1) * pieceSize)];
      if (!this.read(file, fd, proof, from, to).equals(zeros.subarray(0, to - from))) return false;
    }
    return true;
  }

  private async check(file: Row, key: string, hash: HashAlgorithm): Promise<Proof> {
    const hashSize = ALGORITHMS[hash].size;
    const pieceSize = (BLOCK / hashSize) * BLOCK;
    const count = Math.ceil(file.size / pieceSize);
    // The image may claim any size, so the object must be seen to have it before memory is set aside.
    const pieces = await this.objects.use(file, () => Buffer.alloc(count * hashSize));
    const [proof, hasher] = [{ hash, hashSize, pieceSize, pieces }, new VerityHasher(hash)];
    // Nodes of a check that fails must never be found, so each is kept under its own hash.
    for (let index = 0; index < count; index++) {
      const { node, length } = await this.objects.use(file, (fd) => this.makeNode(file, fd, proof, index));
      const nodeHash = hashBlocks(hash, node);
      nodeHash.copy(pieces, index * hashSize);
      this.nodes.set(nodeHash.toString('latin1'), node, 1);
      hasher.updatePiece(nodeHash, length);
      await pause(this.run);
    }
    if (hasher.digest() !== file.digest) throw badObject(file, WRONG_DIGEST);
    return this.proofs.set(key, proof, PROOF_OVERHEAD + pieces.length);
  }

  private makeNode(file: Row, fd: number, proof: Proof, index: number): { node: Buffer; length: number } {
    const [start, node] = [index * proof.pieceSize, Buffer.alloc(BLOCK)];
    const data = this.blocks(file, fd, start, start + proof.pieceSize);
    hashBlocks(proof.hash, data).copy(node);
    return { node, length: Math.min(proof.pieceSize, file.size - start) };
  }

  private checkedNode(file: Row, fd: number, proof: Proof, index: number): Buffer {
    const expected = hashOfPiece(proof, index);
    const kept = this.nodes.get(expected.toString('latin1'));
    if (kept) return kept;
    const { node } = this.makeNode(file, fd, proof, index);
    if (!hashBlocks(proof.hash, node).equals(expected)) throw badObject(file, CHANGED);
    return this.nodes.set(expected.toString('latin1'), node, 1);
  }

  private blockHashes(file: Row, fd: number, proof: Proof, start: number, end: number): Buffer {
    const { hashSize, pieceSize } = proof;
    const parts: Buffer[] = [];
    for (let index = Math.floor(start / pieceSize); index * pieceSize < end; index++) {
      const placeOf = (offset: number): number =>
        (Math.max(0, offset - index * pieceSize) / BLOCK) * hashSize;
      parts.push(this.checkedNode(file, fd, proof, index).subarray(placeOf(start), placeOf(end)));
    }
    return parts.length === 1 ? parts[0]! : Buffer.concat(parts);
  }

  /** Whole blocks, with zeros after the file's end. They last until the next call. */
  private blocks(file: Row, fd: number, start: number, end: number): Buffer {
    const length = Math.min(end, file.size) - start;
    const room = roundUp(length, BLOCK);
    const data =
      room > this.scratch.length ? Buffer.alloc(room) : this.scratch.subarray(0, room).fill(0, length);
    fill(file, fd, data.subarray(0, length), start);
    return data;
  }
}
