import { setTimeout as sleep } from 'node:timers/promises';
import { JobError } from '../../job/errors';
import { DatabaseOutage } from '../../job/outages';
import { throughOutages } from './outage';
import { NotFound, type Workspace } from './workspace';

export const STATEMENTS = '/api/2.0/sql/statements';

const FIRST_POLL_MS = 50;
const SLOWEST_POLL_MS = 5_000;
const TRANSIENT_CODES =
  /^(ABORTED|INTERNAL_ERROR|IO_ERROR|RESOURCE_EXHAUSTED|SERVICE_UNDER_MAINTENANCE|(WORKSPACE_)?TEMPORARILY_UNAVAILABLE)$/;

const FORMS = {
  inline: { disposition: 'INLINE', format: 'JSON_ARRAY' },
  links: { disposition: 'EXTERNAL_LINKS', format: 'ARROW_STREAM' },
};

export interface ResultColumn {
  name: string;
  type_text: string;
}

export interface ResultChunk {
  chunk_index: number;
  row_count: number;
}

/** Both fields are secrets. */
export interface Link {
  chunk_index: number;
  external_link: string;
  http_headers?: Record<string, string>;
}

interface Statement {
  statement_id: string;
  status: { state: string; error?: { error_code?: string; message?: string } };
  manifest?: {
    schema: { columns?: ResultColumn[] };
    chunks?: ResultChunk[];
    total_row_count?: number;
    truncated?: boolean;
    result_compression?: string;
  };
  result?: { external_links?: Link[]; data_array?: (string | null)[][] };
}

export interface Result {
  id: string;
  columns: ResultColumn[];
  rows: number;
  chunks: ResultChunk[];
  /** Those that came with the answer. */
  links: Link[];
  /** The rows of an inline result. */
  values: (string | null)[][];
}

/** The warehouse ran the statement and found fault with it. */
export class SqlError extends JobError {}

/** Only running the statement again can help. */
export class ResultLost extends DatabaseOutage {
  constructor(id: string) {
    super(
      `Databricks no longer has the result of statement ${id}, which it keeps for an hour. ` +
        'If this repeats, move the table in parts with `where`.',
    );
  }
}

/** Runs a statement to its end, however long the warehouse takes to start. One that is given up is cancelled. */
export async function runStatement(
  workspace: Workspace,
  sql: string,
  form: keyof typeof FORMS,
  signal: AbortSignal,
): Promise<Result> {
  signal.throwIfAborted();
  // The request outlives an abort, because only its answer tells which statement to cancel.
  const submitted = workspace.call<Statement>(STATEMENTS, undefined, {
    statement: sql,
    warehouse_id: workspace.connection.warehouseId,
    wait_timeout: '10s',
    on_wait_timeout: 'CONTINUE',
    ...FORMS[form],
  });
  let statement: Statement | undefined;
  try {
    statement = await unlessAborted(submitted, signal);
    for (let waitMs = FIRST_POLL_MS; isRunning(statement); waitMs = Math.min(waitMs * 2, SLOWEST_POLL_MS)) {
      await sleep(waitMs, undefined, { signal });
      const path: string = `${STATEMENTS}/${statement.statement_id}`;
      statement = await throughOutages(() => workspace.call<Statement>(path, signal), signal);
    }
  } catch (error) {
    submitted
      .then(({ statement_id }) => workspace.call(`${STATEMENTS}/${statement_id}/cancel`, undefined, {}))
      .catch(() => {});
    throw statement && error instanceof NotFound ? new ResultLost(statement.statement_id) : error;
  }
  return resultOf(workspace, statement);
}

const isRunning = ({ status }: Statement) => status.state === 'PENDING' || status.state === 'RUNNING';

function unlessAborted<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

function resultOf(workspace: Workspace, { statement_id: id, status, manifest, result }: Statement): Result {
  if (status.state === 'CLOSED') throw new ResultLost(id);
  if (status.state === 'CANCELED') {
    throw new JobError('Refused', `Statement ${id} was cancelled in Databricks. Its query history shows by whom.`);
  }
  if (status.state !== 'SUCCEEDED' || !manifest) {
    const { error_code: code = 'UNKNOWN', message = 'no reason given' } = status.error ?? {};
    const text = `Databricks could not run statement ${id} (${code}): ${workspace.redact(message)}`;
    throw TRANSIENT_CODES.test(code) ? new DatabaseOutage(text) : new SqlError('BadInput', text);
  }
  if (manifest.truncated) {
    throw new JobError(
      'Refused',
      `Databricks cut the result of statement ${id} short at ${manifest.total_row_count} rows, as it does beyond 100 GiB. ` +
        'Move the table in parts with `where`, or read its files with a `delta` source.',
    );
  }
  if ((manifest.result_compression ?? 'NONE') !== 'NONE') {
    throw new JobError(
      'Refused',
      `Databricks compressed a result with ${manifest.result_compression}, unasked. Read the table with a \`delta\` source.`,
    );
  }
  const chunks = (manifest.chunks ?? []).toSorted((a, b) => a.chunk_index - b.chunk_index);
  const listed = chunks.reduce((sum, chunk) => sum + chunk.row_count, 0);
  if (!result?.data_array && listed !== (manifest.total_row_count ?? 0)) {
    throw new DatabaseOutage(`Statement ${id} has ${manifest.total_row_count} rows, but its chunks hold ${listed}.`);
  }
  return {
    id,
    columns: manifest.schema.columns ?? [],
    rows: listed,
    chunks,
    links: result?.external_links ?? [],
    values: result?.data_array ?? [],
  };
}
