import type { Session } from './dialect';

export function inSession<Open extends Session, Value>(session: Open, work: (session: Open) => Promise<Value>) {
  return work(session).finally(() => session.close());
}

/** For work whose result may take the session over. */
export async function handOverSession<Open extends Session, Value extends object>(
  session: Open,
  work: (session: Open) => Promise<Value>,
): Promise<Value> {
  let isTaken = false;
  try {
    const value = await work(session);
    isTaken = 'close' in value;
    return value;
  } finally {
    if (!isTaken) session.close();
  }
}
