import type { RecordBatch } from 'apache-arrow';
import type { CollectionTraits } from '../data/collection';
import type { Column, Shape } from '../data/columns';
import type { Report } from '../job/report';
import type { Importer } from '../milvus/import/importer';
import type { SourceContext } from '../sources/source';
import type { Store } from '../storage/store';

/**
 * Where rows go. As with a source, each call may happen on another worker or twice, so what `plan` decides is plain
 * JSON. Errors are a `JobError` or a `TransientError`.
 */
export interface Sink<Layout = unknown> {
  /** Equal for any two jobs that must not write at once. */
  lockName(): Promise<string>;
  /** Checks the rows against the target and picks the write method. It writes nothing. */
  plan(input: SinkInput): Promise<SinkPlan<Layout>>;
  /** Makes what is missing. `written` is what an earlier run of this same job wrote. */
  prepare(plan: SinkPlan<Layout>, written: number): Promise<SinkPlan<Layout>>;
  /** Writes batches that have exactly the planned fields. Writing them again changes nothing. */
  write(plan: SinkPlan<Layout>, chunk: number, batches: AsyncIterable<RecordBatch> | RecordBatch[]): Promise<void>;
  /** Makes the rows durable and, if it can, readable by key. It throws `Unfinished` while the server is at work. */
  complete(plan: SinkPlan<Layout>, polling: Polling): Promise<{ readable: boolean }>;
  /** How many rows the target has gained. Unless it is readable, a row upserted twice may count twice. */
  countGain(plan: SinkPlan<Layout>): Promise<number>;
  /** Shows the result to readers, and removes what it replaces. */
  publish(plan: SinkPlan<Layout>): Promise<void>;
}

/** A sink whose rows have keys, and that outlives its jobs. */
export interface CollectionSink<Layout = unknown> extends Sink<Layout> {
  /** The lock that rebuilds take, so that the jobs of the live collection continue beside them. */
  candidateLockName(): Promise<string>;
  /** What earlier jobs left for this target, if it exists. */
  history(): Promise<TargetHistory | undefined>;
  /** The name of the key to make of the source's several key columns, where the collection is to be keyed so. */
  joinedKeyName(input: Shape, replace: boolean): Promise<string | undefined>;
  /** Finds out, before real work, whether the write method works. What it makes for that is noted in `probes`. */
  checkWriteMethod(plan: SinkPlan<Layout>, probes: Store): Promise<void>;
  /** Throws if the prepared collection has been dropped since, even if another has taken its name. */
  checkNotDropped(plan: SinkPlan<Layout>): Promise<void>;
  /** For a plan that has a `key`. */
  rows(plan: SinkPlan<Layout>): StoredRows;
  /** For a plan that says `via: import`. */
  imports(plan: SinkPlan<Layout>): Imports;
}

/** What a step needs that waits for a server over several attempts. */
export interface Polling {
  /** Whether an earlier attempt may have done part of the work, or may even be at it still. */
  isRetry: boolean;
  /** Runs `work`, unless an earlier attempt is known to have: then it gives that result, which must be small JSON. */
  once<Value>(name: string, work: () => Promise<Value>): Promise<Value>;
  /** Shows in the job's progress. */
  notify(note: string): void;
}

export interface SinkContext extends SourceContext {
  /** The job's own folder in staging. */
  staging: Store;
  state: Store;
  /** Set when the plan is only for showing. */
  isPreview?: boolean;
}

export interface SinkInput extends Shape {
  /** The first rows. */
  sample: RecordBatch;
  /** An estimate of how many there are in all. */
  rows: number;
  /** Where the source is a collection, what a copy keeps of it. */
  collection?: CollectionTraits;
  /** The learned models that the rows go through, by what they were learned for. */
  models: Record<string, string>;
  /** Whether to build the target anew. A sync does so on its first run only. */
  replace: boolean;
  /** Set where the target is a rebuild's candidate, which is designed after the collection behind `alias`. */
  candidate?: { alias: string; isFresh?: boolean };
  sync: boolean;
  /** Whether the sync deletes rows. */
  deletes?: boolean;
}

export interface TargetHistory {
  /** Sync state is kept under this. */
  id: string;
  models: Record<string, string>;
  /** As in `SinkPlan`. */
  copiesValues?: boolean;
}

export interface SinkPlan<Layout = unknown> {
  /** The collection or folder, for the report. */
  target: string;
  /** Known once the collection exists. */
  id?: string;
  via: Report['via'];
  /** Why this is the write method. */
  why: string;
  /** The fields that the job writes. */
  mapping: FieldMapping[];
  /** The fields that it does not mention. A stored row keeps its values in them, and a new one gets the defaults. */
  kept?: FieldMapping[];
  /** With `update`, a row whose key is `absent` must be rejected before `write`. With `append`, rows have no keys. */
  mode?: 'update' | 'append';
  /** The field by which rows can be written again and read back. */
  key?: Column;
  /** Whether the target may hold rows that this job did not write. */
  hasOtherRows: boolean;
  /** The rows that the existing collection holds, where it is loaded and so can be counted. */
  liveRows?: number;
  /** Whether Milvus was in the middle of loading it. */
  isLoading?: boolean;
  /** Whether readers see nothing until `publish`. */
  isHidden: boolean;
  /** Whether a candidate takes values from the live collection. They change unseen, so each run writes every row. */
  copiesValues?: boolean;
  maxConcurrency?: number;
  warnings: string[];
  /** What was inferred and not declared, each with its reason, for `plan`. */
  guesses?: string[];
  layout: Layout;
}

/** Where a field's values come from. With neither `from` nor `extras`, they are its default or null. */
export interface FieldMapping {
  field: Column;
  from?: Column;
  /** The job's own default, which the field itself may lack. */
  default?: unknown;
  /** Columns that become keys of the dynamic field. */
  extras?: Column[];
  /** Of the dynamic field: keys that it must not hold, since they name fields. Those in `kept` make a bad row. */
  fieldNames?: string[];
  /** Whether the source's dynamic column has a key of this field's name, which fills it where `from` does not. */
  takesDynamicKey?: boolean;
  /** Of a kept field, its position among all of them. */
  place?: number;
  /** Whether a text that is too long is cut. */
  truncates?: boolean;
  /** Whether the vectors are compared by their angle, which a vector of zeros lacks. */
  isCosine?: boolean;
}

/** The rows of a target, by key. Keys are text: decimal for an Int64. */
export interface StoredRows {
  /** Gets `count` and `read` to work, and says whether it could. */
  makeReadable(): Promise<boolean>;
  /** Counts every copy of these keys. */
  count(keys: string[]): Promise<number>;
  /** One row for each of these keys that is there. Of the dynamic field it gives only the keys that the job writes. */
  read(keys: string[], fields: Column[]): Promise<RecordBatch>;
  /** Gives rows that were read in another way as `read` would. */
  asRead(rows: RecordBatch, fields: Column[]): RecordBatch;
  remove(keys: string[]): Promise<void>;
  /** Those of these keys that have no row. A row that is being rewritten counts as there. */
  absent(keys: string[]): Promise<string[]>;
  /** Looks a few of these rows up by their partition key, if there is one, and gives those that this does not find. */
  misplaced(keys: string[]): Promise<string[]>;
}

export interface Imports {
  open(): Promise<Importer>;
  /** The job's own `partition`. */
  partition?: string;
  /** Writes batches as one file for the importer, at `base` plus an extension. It upserts the rows that no import can take. */
  writeFile(batches: AsyncIterable<RecordBatch>, importer: Importer, base: string): Promise<ImportFile>;
}

export interface ImportFile {
  /** In the importer's store. */
  file: string;
  partition?: string;
  rows: number;
}
