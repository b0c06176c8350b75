import { Readable } from 'node:stream';
import { JobError } from '../../job/errors';
import { percentDecoded } from '../../net/http';
import type { StoredFile } from '../../storage/store';
import { type Action, type DeletionVector, readActions } from './actions';
import { READ_AHEAD, type TableFolder } from './folder';

const COMMIT = /^(\d{20})\.json$/;
const CHECKPOINT = /^(\d{20})\.checkpoint\.(?:parquet|[\da-f-]{36}\.(?:json|parquet)|\d{10}\.(\d{10})\.parquet)$/i;

const READER_VERSION = 3;
const READER_FEATURES = new Set([
  'columnMapping',
  'deletionVectors',
  'timestampNtz',
  'typeWidening',
  'typeWidening-preview',
  'v2Checkpoint',
  'vacuumProtocolCheck',
  // These only add types, and a column of such a type is refused when it is chosen.
  'variantType',
  'variantType-preview',
  'variantShredding',
  'variantShredding-preview',
]);

export interface DataFile {
  /** A URI, as in the log. */
  path: string;
  partitionValues: Record<string, string | null>;
  deletionVector?: DeletionVector;
  /** Deleted ones included. Absent where the writer kept no statistics. */
  rows?: number;
}

export interface TableState {
  metadata: NonNullable<Action['metaData']>;
  /** Oldest first, whichever checkpoint they were found in. */
  files: DataFile[];
}

export interface Changes {
  /** The `fileId`s that may hold rows which are new or changed. */
  added: Set<string>;
  hasRemovals: boolean;
}

/** What the `_delta_log` folder held when it was listed. */
export class Log {
  private constructor(
    private readonly folder: TableFolder,
    private readonly commits: Map<number, StoredFile>,
    /** The files of one complete checkpoint for each version that has any. */
    private readonly checkpoints: Map<number, StoredFile[]>,
    readonly newest: number,
  ) {}

  static async list(folder: TableFolder): Promise<Log> {
    const commits = new Map<number, StoredFile>();
    const checkpoints = new Map<number, StoredFile[]>();
    const partsFound = new Map<string, StoredFile[]>();
    let newest = -1;
    // Versions are padded with zeros, so this prefix leaves out sidecars and what other tools keep here.
    for await (const file of folder.log.list('0')) {
      const [, digits, parts] = COMMIT.exec(file.key) ?? CHECKPOINT.exec(file.key) ?? [];
      if (!digits || (file.size === 0 && !COMMIT.test(file.key))) continue;
      const version = Number(digits);
      newest = Math.max(newest, version);
      if (COMMIT.test(file.key)) {
        commits.set(version, file);
        continue;
      }
      const name = parts ? `${version} ${parts}` : file.key;
      const found = [...(partsFound.get(name) ?? []), file];
      partsFound.set(name, found);
      if (found.length === Number(parts ?? 1)) checkpoints.set(version, found);
    }
    if (newest >= 0) return new Log(folder, commits, checkpoints, newest);
    throw new JobError(
      'BadInput',
      `There is no Delta table at ${folder.url}. Set \`path\` to the folder that holds _delta_log.`,
    );
  }

  async stateAt(version: number): Promise<TableState> {
    const { url } = this.folder;
    if (version > this.newest) {
      throw new JobError('BadInput', `The Delta table ${url} has no version ${version}. Its newest is ${this.newest}.`);
    }
    const start = [...this.checkpoints.keys()].findLast((each) => each <= version) ?? -1;
    const commits = this.commitsBetween(start, version);
    if (!commits) {
      throw new JobError(
        'BadData',
        `The log of the Delta table ${url} lacks commits that version ${version} needs. Old ones are cleaned up: choose a newer \`version\`.`,
      );
    }

    const files = new Map<string, DataFile & { writtenMs: number }>();
    let metadata: Action['metaData'];
    let protocol: Action['protocol'];
    const apply = (action: Action) => {
      metadata = action.metaData ?? metadata;
      protocol = action.protocol ?? protocol;
      if (action.add) files.set(fileId(action.add), dataFile(action.add));
    };
    for await (const action of this.readCheckpoint(start)) apply(action);
    for await (const actions of commits) {
      for (const { remove } of actions) if (remove) files.delete(fileId(remove));
      actions.forEach(apply);
    }

    if (!metadata || !protocol)
      throw new JobError('BadData', `The log of the Delta table ${url} states no schema or protocol.`);
    checkProtocol(protocol, url);
    const sorted = [...files.values()].sort((a, b) => a.writtenMs - b.writtenMs || (a.path < b.path ? -1 : 1));
    return { metadata, files: sorted.map(({ writtenMs: _, ...file }) => file) };
  }

  /** What happened after version `since`, or undefined where the log no longer tells. */
  async changesBetween(since: number, version: number): Promise<Changes | undefined> {
    const commits = this.commitsBetween(since, version);
    if (!commits) return undefined;
    const changes: Changes = { added: new Set(), hasRemovals: false };
    for await (const actions of commits) {
      let movesChangedRows = false;
      for (const { remove } of actions) {
        if (remove && changes.added.delete(fileId(remove))) movesChangedRows = true;
        if (remove && remove.dataChange !== false) changes.hasRemovals = true;
      }
      // Compaction changes no row, but may move changed ones into the files that it writes.
      for (const { add } of actions)
        if (add && (add.dataChange !== false || movesChangedRows)) changes.added.add(fileId(add));
    }
    return changes;
  }

  /** The actions of each commit after `start` and up to `end`, or undefined if one is missing. */
  private commitsBetween(start: number, end: number): AsyncIterable<Action[]> | undefined {
    const files = [...this.commits].filter(([version]) => version > start && version <= end);
    if (files.length !== end - start) return undefined;
    return Readable.from(files).map(async ([, file]: [number, StoredFile]) => {
      const actions: Action[] = [];
      for await (const action of readActions(this.folder.log, file)) actions.push(action);
      return actions;
    }, READ_AHEAD);
  }

  private async *readCheckpoint(version: number): AsyncIterable<Action> {
    const { folder } = this;
    for (const part of this.checkpoints.get(version) ?? []) {
      for await (const action of readActions(folder.log, part)) {
        if (action.sidecar)
          yield* readActions(folder.root, await folder.find(action.sidecar.path, '_delta_log/_sidecars'));
        else yield action;
      }
    }
  }
}

/** A file with another deletion vector is another file. */
export function fileId({
  path,
  deletionVector: vector,
}: {
  path: string;
  deletionVector?: DeletionVector | null;
}): string {
  return (
    percentDecoded(path) + (vector ? `\n${vector.storageType}${vector.pathOrInlineDv}@${vector.offset ?? ''}` : '')
  );
}

function dataFile(add: NonNullable<Action['add']>) {
  return {
    path: add.path,
    partitionValues: add.partitionValues ?? {},
    deletionVector: add.deletionVector ?? undefined,
    rows: add.stats_parsed?.numRecords ?? recordsIn(add.stats),
    writtenMs: add.modificationTime ?? 0,
  };
}

function recordsIn(stats: string | null | undefined): number | undefined {
  try {
    return JSON.parse(stats ?? '{}').numRecords ?? undefined;
  } catch {
    return undefined;
  }
}

function checkProtocol({ minReaderVersion, readerFeatures }: NonNullable<Action['protocol']>, url: string): void {
  const needs = (readerFeatures ?? [])
    .filter((name) => !READER_FEATURES.has(name))
    .map((name) => `the feature ${name}`);
  if (minReaderVersion > READER_VERSION) needs.unshift(`reader version ${minReaderVersion}`);
  if (needs.length === 0) return;
  throw new JobError(
    'Refused',
    `The Delta table ${url} needs ${needs.join(' and ')}, which the \`delta\` source lacks. Read it with a \`databricks\` source.`,
  );
}
