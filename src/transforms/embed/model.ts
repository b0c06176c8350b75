import type { TransformReport } from '../../job/report';
import type { Store } from '../../storage/store';
import type { Summaries } from '../transform';

/** All that decides a model's vectors, and nothing that differs between machines. */
export interface ModelSettings {
  dim: number;
  queryPrefix?: string;
  passagePrefix?: string;
}

/** Turns texts into vectors. The texts that it is given already have their prefix, and none is blank. */
export interface Model<Settings extends ModelSettings = ModelSettings> {
  plan(): Promise<{ settings: Settings; report?: Omit<TransformReport, 'type'>; warnings?: string[] }>;
  /** Gives the function for one chunk, whose attempts share `scratch`; or, without that, for a query. */
  open(settings: Settings, scratch?: Store): Promise<(texts: string[]) => Promise<Embedded>>;
  learner?: {
    summarise(texts: AsyncIterable<string[]>): Promise<Uint8Array>;
    learn(settings: Settings, summaries: Summaries, checkpoints: Store): Promise<Uint8Array>;
  };
}

export interface Embedded {
  /** Row after row, one for each text that was not refused. */
  vectors: Float32Array;
  /** The reason, which completes "The field …", by the position of each text that has no vector. */
  refused: Map<number, string>;
  usage: Usage;
}

export interface Usage {
  texts: number;
  tokens: number;
  /** The texts of which the model saw only the start. Absent when there are none. */
  truncated?: number;
}

export const NO_USAGE: Usage = { texts: 0, tokens: 0 };

export function addUsage(first: Usage, second: Usage): Usage {
  const truncated = (first.truncated ?? 0) + (second.truncated ?? 0);
  return {
    texts: first.texts + second.texts,
    tokens: first.tokens + second.tokens,
    ...(truncated > 0 && { truncated }),
  };
}
