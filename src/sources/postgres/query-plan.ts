import type { QueryPlan } from '../sql/dialect';

interface Node {
  'Node Type': string;
  'Plan Rows': number;
  'Parent Relationship'?: string;
  Strategy?: string;
  Plans?: Node[];
}

const BUFFERS = /^(Sort|Limit|WindowAgg|SetOp|CTE Scan|Function Scan)$/;
const COMBINES = /Join|Nested Loop|Aggregate|Group|WindowAgg|Unique|SetOp|Limit/;

/** Reads what `EXPLAIN (FORMAT JSON)` says. */
export function readPlan(json: string): QueryPlan {
  const [{ Plan: top }] = JSON.parse(json) as [{ Plan: Node }];
  const nodesOf = (node: Node): Node[] => [node, ...(node.Plans ?? []).flatMap(nodesOf)];
  const isSubquery = (node: Node) => /SubPlan|InitPlan/.test(node['Parent Relationship'] ?? '');
  const withoutSubqueries = (node: Node): Node[] =>
    isSubquery(node) ? [] : [node, ...(node.Plans ?? []).flatMap(withoutSubqueries)];
  return {
    rows: top['Plan Rows'],
    // A limit at the top is that of the statement that was explained, not the user's.
    buffersRows: withoutSubqueries(top)
      .slice(top['Node Type'] === 'Limit' ? 1 : 0)
      .some((node) => BUFFERS.test(node['Node Type']) || /Hashed|Mixed/.test(node.Strategy ?? '')),
    combinesRows: nodesOf(top).some((node) => COMBINES.test(node['Node Type']) || isSubquery(node)),
  };
}
