import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { emptyBatch } from '../../data/batches';
import { openBundle, packBundle, readBundle } from '../../formats/bundle';
import { fromIpc, toIpc } from '../../formats/ipc';
import { JobError, START_AGAIN } from '../../job/errors';
import type { PlanSummary } from '../../job/run';
import type { Chunk } from '../../sources/source';
import { MissingFile } from '../../storage/errors';
import type { StoredFile } from '../../storage/store';
import type { JobContext } from '../context';
import { FORMATS, PATHS } from '../staging/layout';
import type { Plan } from './plan';
import { planSummaryOf } from './plan';

const CHUNKS_A_PAGE = 200;

const plans = new LRUCache<string, Plan>({ max: 16 });

export async function savePlan({ staging }: JobContext, plan: Plan): Promise<PlanSummary> {
  const key = PATHS.plan(randomUUID());
  const meta = { ...plan, sample: undefined, source: { ...plan.source, sample: undefined } };
  await staging.write(
    key,
    packBundle(FORMATS.plan, meta, plan.sample.numRows > 0 ? [toIpc(plan.sample.schema, [plan.sample])] : []),
  );
  return planSummaryOf(plan, key);
}

/** With `isFresh`, it is read even if this worker has it, which shows whether it is still there. */
export async function loadPlan({ staging }: JobContext, key: string, isFresh = false): Promise<Plan> {
  const known = !isFresh && plans.get(key);
  if (known) return known;
  const { meta, sections } = await readBundle<Plan>(FORMATS.plan, staging, key).catch((error) => {
    if (!(error instanceof MissingFile)) throw error;
    throw new JobError(
      'Refused',
      `The job's plan is not in ${staging.url()}. Either it was cleaned away, or the workers do not share one ` +
        `\`staging\`. ${START_AGAIN}`,
      { cause: error },
    );
  });
  const sample = sections[0] ? fromIpc(sections[0])[0]! : emptyBatch(meta.input.columns);
  const plan = { ...meta, sample, source: { ...meta.source, sample: emptyBatch(meta.source.columns) } };
  plans.set(key, plan);
  return plan;
}

export async function saveChunks({ staging }: JobContext, scratch: string, chunks: Chunk[]): Promise<void> {
  const pages = Array.from({ length: Math.ceil(chunks.length / CHUNKS_A_PAGE) }, (_, page) =>
    Buffer.from(JSON.stringify(chunks.slice(page * CHUNKS_A_PAGE, (page + 1) * CHUNKS_A_PAGE))),
  );
  await staging.write(PATHS.chunkList(scratch), packBundle(FORMATS.chunks, null, pages));
}

export async function loadChunk({ staging }: JobContext, plan: Pick<Plan, 'scratch'>, index: number): Promise<Chunk> {
  const list = await openBundle(FORMATS.chunks, staging, PATHS.chunkList(plan.scratch));
  const page = await list.section(Math.floor(index / CHUNKS_A_PAGE));
  return JSON.parse(Buffer.from(page).toString())[index % CHUNKS_A_PAGE];
}

/** The keys of every revision of a job's plan, the oldest first. */
export async function listPlans({ staging }: JobContext): Promise<string[]> {
  const files: StoredFile[] = [];
  for await (const file of staging.folder(PATHS.plans).list()) files.push(file);
  return files.sort((a, b) => a.modifiedMs - b.modifiedMs).map(({ key }) => PATHS.plan(key));
}
