export const DIFFERENCES = ['missing', 'different', 'extra', 'duplicated'] as const;
export type Difference = (typeof DIFFERENCES)[number];

/** Each key is counted once: under `duplicated` if it is there twice, whatever its values. */
export interface AuditReport extends Record<Difference, number> {
  matching: number;
  /** Of the matching rows, those whose vectors could not be checked without embedding. */
  unchecked: number;
  /** Rows of the source that the job cannot write, and that were not compared. */
  rejected: number;
  /** How many of the differences `repair` has fixed. */
  repaired: number;
  /** The first keys of each kind. `rejects` lists them all. */
  examples: Record<Difference, string[]>;
  collection: string;
  seconds: number;
  warnings: string[];
}

const COUNTS = [...DIFFERENCES, 'matching', 'unchecked', 'rejected', 'stored', 'repairable', 'toDelete'] as const;
const MAX_EXAMPLES = 10;

/** What one step adds to an audit. `stored` counts the rows that were read of the collection. */
export type Findings = Partial<Record<(typeof COUNTS)[number], number>> & {
  examples?: Partial<Record<Difference, string[]>>;
};

export function addFindings(first: Findings, second: Findings): Findings {
  const sum = { ...first };
  for (const name of COUNTS) if (second[name]) sum[name] = (first[name] ?? 0) + second[name];
  for (const kind of DIFFERENCES) {
    const keys = second.examples?.[kind];
    if (keys)
      sum.examples = { ...sum.examples, [kind]: [...(first.examples?.[kind] ?? []), ...keys].slice(0, MAX_EXAMPLES) };
  }
  return sum;
}

export function differencesIn(counts: Partial<Record<Difference, number>>): number {
  return DIFFERENCES.reduce((sum, kind) => sum + (counts[kind] ?? 0), 0);
}
