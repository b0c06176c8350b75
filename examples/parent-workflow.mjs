// A workflow of your own that runs a job as its child, and waits out an outage. Give this file as `workflowsPath`.
import { executeChild, sleep, workflowInfo } from '@temporalio/workflow';
import { milvusTransfer } from 'temporal-milvus/workflows';

export * from 'temporal-milvus/workflows';

export async function refreshCatalogue(job, wait = '1 hour') {
  let handover;
  for (let attempt = 1; ; attempt++) {
    try {
      const report = await executeChild(milvusTransfer, {
        workflowId: `${workflowInfo().workflowId}-load`,
        args: [job, handover],
        // The default would terminate the job with its parent, without waiting for its writers and imports.
        parentClosePolicy: 'REQUEST_CANCEL',
      });
      return `${report.written} rows are in ${report.collection}.`;
    } catch (error) {
      const details = error.cause?.details?.[0];
      if (details?.kind !== 'Unavailable' || details.nextStep !== 'resume' || attempt === 3) throw error;
      handover = details.handover;
      await sleep(wait);
    }
  }
}
