import type { RecordBatch } from 'apache-arrow';
import type { BadRow } from '../data/batches';
import type { Shape } from '../data/columns';
import type { TransformReport } from '../job/report';
import type { TransformSpec } from '../job/transforms';
import type { SourceContext } from '../sources/source';
import type { Store } from '../storage/store';

/**
 * One step between source and sink. As with a source, each call may happen on another worker or twice, so what `plan`
 * decides goes in `Settings`, which is plain JSON. Errors are a `JobError` or a `TransientError`.
 */
export interface Transform<Settings = unknown> {
  /**
   * Checks the step against its input and says what comes out. It writes nothing and pays for at most one text.
   * A step that learns is planned twice: without its model, and again with it. `later` are the steps after it.
   */
  plan(input: Shape, sample: RecordBatch, later?: TransformSpec[]): Promise<Planned<Settings>>;

  /** Runs once in a job, before any chunk, to put in `scratch` what every chunk needs. */
  prepare?(settings: Settings, scratch: Store): Promise<void>;

  /** Present when the step needs a model learned from all rows. */
  learner?: Learner<Settings>;

  /** Gives the function that transforms the batches of one chunk, in order. */
  open(input: Shape, settings: Settings, scratch: ChunkScratch): Promise<Apply>;

  /** Present when the step makes a vector: does to a search query what the step did to the rows. */
  encodeQuery?(settings: Settings, query: string | Float32Array): Promise<Float32Array>;
}

export interface Planned<Settings> {
  /** A column keeps its `origin` and `encoder` only while its values stay the same. */
  output: Shape;
  settings: Settings;
  /** The sample as it would come out, with placeholders for vectors that are costly or need a model. */
  sample: RecordBatch;
  /** Set when the step makes the vector column `to`: from the vector column `from`, or without that from text. */
  makes?: { from?: string; to: string };
  /** The columns whose values the step looks at. Absent when it may look at any. */
  reads?: string[];
  /** Of a step that makes several rows of one: about how many, by which batches and chunks are sized. */
  fanOut?: number;
  report?: Omit<TransformReport, 'type'>;
  warnings?: string[];
}

export type Apply = (batch: RecordBatch) => Promise<Applied>;

export interface Applied {
  /** The resulting rows, in their order. Those that are neither here nor in `bad` count as filtered. */
  batch: RecordBatch;
  bad?: BadRow[];
  /** Of a step that makes several rows of one: the rows of `batch` beyond the first that each input row gave. */
  added?: number;
  /** Of such a step: for each row of `batch`, the position of the input row that it came from. */
  parents?: Uint32Array;
  /** Of such a step: the rest of its output for this input, in pieces of bounded size, none of which has `bad`. */
  more?: AsyncIterable<Applied>;
  /** Added up for the report. `truncated` counts the texts that the model cut off. */
  usage?: { texts: number; tokens: number; truncated?: number };
}

/** All that a step gave for one batch. */
export async function* piecesOf(applied: Applied): AsyncIterable<Applied> {
  yield applied;
  yield* applied.more ?? [];
}

export interface ChunkScratch {
  /** What `prepare` wrote. */
  job: Store;
  /** Shared by all attempts at this chunk, so that a retry need not pay again. */
  chunk: Store;
}

export interface Learner<Settings> {
  /** Set where about this many rows are enough. */
  sampleRows?: number;
  /** Boils one chunk down to what learning needs from it. Rows that `open` will reject are passed over. */
  summarise(input: Shape, settings: Settings, batches: AsyncIterable<RecordBatch>): Promise<Uint8Array>;
  /** Present where several summaries can be made into one of bounded size. */
  merge?(settings: Settings, summaries: Summaries): Promise<Uint8Array>;
  /** Makes the model's file. `checkpoints` is shared by all attempts. */
  learn(settings: Settings, summaries: Summaries, checkpoints: Store): Promise<Uint8Array>;
}

export interface Summaries {
  count: number;
  read(chunk: number): Promise<Uint8Array>;
  /** Shows how far learning has come, from 0 to 1. */
  onProgress(share: number): void;
}

export interface TransformContext extends SourceContext {
  functions: UserFunctions;
  /** The sink's `metric`, where the job sets one. */
  metric?: string;
  /** Gives this step's model, decoded once in each process. Absent until the model has been learned. */
  loadModel?<Model extends object>(decode: (file: Uint8Array) => Model): Promise<Model>;
  /** Tells the user of something slow, such as a download. */
  notify(message: string): void;
}

/**
 * May change and drop rows, not add them. It returns a batch, or for convenience plain rows. It throws `RejectRow` to
 * reject a row.
 */
export type CustomTransform<Options = unknown> = {
  // A method, so that a function with its own type of options fits among the plugin's `transforms`.
  call(
    batch: RecordBatch,
    context: CustomTransformContext<Options>,
  ): MaybePromise<RecordBatch | Record<string, unknown>[]>;
}['call'];

export interface CustomTransformContext<Options = unknown> {
  /** The step's `options` in the job, or undefined. */
  options: Options;
  /** Aborts when the job is cancelled or the attempt must stop. Pass it to every request. */
  signal: AbortSignal;
}

/** Gives one vector for each text, in order. */
export type CustomEmbedder = (texts: string[], options: { signal: AbortSignal }) => MaybePromise<ArrayLike<number>[]>;

export interface UserFunctions {
  transforms?: Record<string, CustomTransform>;
  embedders?: Record<string, CustomEmbedder>;
}

type MaybePromise<Value> = Value | Promise<Value>;
