import { type AuditReport, DIFFERENCES, type Difference } from '../../job/audit';
import type { Tally } from '../../job/tally';
import { plural } from '../../util/plural';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { embeddedFields } from '../sync/hashes';

/** The audit's report, less its time. `tally` has the counts of the repair too, if there was one. */
export async function reportAudit(
  _context: JobContext,
  plan: Plan,
  tally: Tally,
): Promise<Omit<AuditReport, 'seconds'>> {
  const { audit = {}, written = 0, deleted = 0 } = tally;
  const { matching = 0, unchecked = 0, rejected = 0, repairable = 0, extra = 0 } = audit;
  const byKind = <Value>(of: (kind: Difference) => Value) =>
    Object.fromEntries(DIFFERENCES.map((kind) => [kind, of(kind)])) as Record<Difference, Value>;

  const warnings = [...plan.warnings];
  if (unchecked > 0) {
    const fields = embeddedFields(plan).map(({ name }) => `"${name}"`);
    const cause = plan.sync!.ledger!.isTemporary ? 'only a job with `sync` records' : 'the sync has no record of';
    warnings.push(
      `In ${plural(unchecked, 'row')}, ${fields.join(', ')} could not be checked: an audit never embeds, and ${cause} what was written.`,
    );
  }
  if (rejected > 0)
    warnings.push(`The job cannot write ${plural(rejected, 'row')} of the source, so those were not compared.`);
  if (extra > 0 && !plan.job.sync!.deletes)
    warnings.push('A repair deletes extra rows only if the job has `sync: { deletes: true }`.');
  return {
    matching,
    ...byKind((kind) => audit[kind] ?? 0),
    unchecked,
    rejected,
    repaired: Math.min(repairable, written + deleted),
    examples: byKind((kind) => audit.examples?.[kind] ?? []),
    collection: plan.sink.target,
    warnings,
  };
}
