import { status as Grpc, type ServiceError } from '@grpc/grpc-js';
import { JobError, type JobErrorKind } from '../job/errors';
import { MilvusOutage } from '../job/outages';

/** The codes that callers act on, as Milvus numbers them. */
export const Code = {
  rateLimit: 8,
  unimplemented: 10,
  noCollection: 100,
  notLoaded: 101,
  noPartition: 200,
  partitionNotLoaded: 201,
  noIndex: 700,
  noDatabase: 800,
  badParameter: 1100,
  notLoggedIn: 1400,
  notPermitted: 1401,
  unclassified: 65_535,
  /** Ours: a request or reply was larger than the server allows. */
  tooLarge: -1,
  /** Ours: no answer came, so the call may or may not have taken effect. */
  noAnswer: -2,
  /** Ours: the collection was loaded with only some of its fields. */
  fieldNotLoaded: -3,
} as const;

export interface Status {
  errorCode: string | number;
  code: number;
  reason: string;
}

/** What went wrong, in Milvus's terms. `reason` is the server's own text. */
export interface Failure {
  code: number;
  reason: string;
}

export class MilvusRefusal extends JobError implements Failure {
  constructor(
    kind: JobErrorKind,
    message: string,
    readonly code: number,
    readonly reason: string,
  ) {
    super(kind, message);
  }
}

class TransientMilvusError extends MilvusOutage implements Failure {
  constructor(
    message: string,
    readonly code: number,
    readonly reason: string,
  ) {
    super(message);
  }
}

/** After a restart Milvus loads its collections again by itself, so a step that needs one is retried, not refused. */
export function stillLoading(name: string): MilvusOutage {
  return new MilvusOutage(`Milvus is still loading "${name}".`);
}

export function isFailure(error: unknown): error is MilvusRefusal | TransientMilvusError {
  return error instanceof MilvusRefusal || error instanceof TransientMilvusError;
}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return isFailure(error) && codes.includes(error.code);
}

/** For `.catch`: turns these failures into `undefined`. */
export function ignoring(...codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

/** Older servers, Milvus Lite and wrapped errors leave the code vague, and say what happened only in words. */
const CODES_BY_REASON: [RegExp, number][] = [
  [/larger than max|exceeds? the limit size|maxOutputSize/i, Code.tooLarge],
  [/rate limit exceeded|rejected by grpc RateLimiter/i, Code.rateLimit],
  [/auth check failure|not authenticated|missing authorization/i, Code.notLoggedIn],
  [/permission den(y|ied) to|: permission deny|privilege not permitted/i, Code.notPermitted],
  [/database not found|^database '.*' does not exist/i, Code.noDatabase],
  [/collection not found|can't find collection/i, Code.noCollection],
  [/collection not loaded/i, Code.notLoaded],
  [/field \S+ is not loaded/i, Code.fieldNotLoaded],
  [/partition not found|partition name .* not found/i, Code.noPartition],
  [/index not found|index doesn't exist/i, Code.noIndex],
];
const CODES_BY_NAME: Record<string, number> = {
  PermissionDenied: Code.notPermitted,
  CollectionNotExists: Code.noCollection,
  IllegalArgument: Code.badParameter,
  IndexNotExist: Code.noIndex,
  ForceDeny: 9,
  RateLimit: Code.rateLimit,
  DiskQuotaExhausted: 7,
  NotReadyServe: 1,
};
/** Milvus Lite's own codes for bad input, a failed index and an index that exists. */
const LITE_BAD_INPUT = [6, 26, 35];

/** Ranges of the codes that a second try would meet again. */
const PERMANENT: [first: number, last: number][] = [
  [Code.tooLarge, Code.tooLarge],
  [Code.fieldNotLoaded, Code.fieldNotLoaded],
  [7, 7],
  [10, 10],
  [100, 102],
  [104, 105],
  [200, 201],
  [250, 250],
  [700, 899],
  [1100, 1199],
  [1400, 1499],
  [1600, 1806],
  [3000, 3000],
];
const VAGUE = [Code.unclassified, 5, 2100];
const SOUNDS_TRANSIENT =
  /unavailable|not (ready|healthy|serviceable)|time(d )?out|deadline|canceled|connection|no available|try again|retry|queue is full/i;
const SOUNDS_PERMANENT =
  /invalid|illegal|cannot|can ?not|can't|should|must|exceed|not (allowed|support|exist|found|match|equal)|unsupported|mismatch|duplicate|already exist|at most|out of range|different|only|there is no|unknown (index|field|metric)|conflict|is not a /i;

const REMEDIES: Record<number, string> = {
  [Code.notLoggedIn]: "Check the connection's `token`, or its `username` and `password`.",
  [Code.notPermitted]: "Grant that right to the connection's user.",
  [Code.notLoaded]: 'Load the collection first.',
  [Code.fieldNotLoaded]:
    'The collection is loaded with only some of its fields. Release it and load it whole, or read it with `via: binlog`.',
  [Code.partitionNotLoaded]: 'Load the whole collection first.',
  [Code.unimplemented]: 'This server lacks that call; check that `uri` is a Milvus server, version 2.3 or later.',
};

/** The failure inside a reply that gRPC calls a success, if there is one. */
export function failureInReply(status: Status | null): Failure | undefined {
  if (!status) return undefined;
  const { code, errorCode, reason } = status;
  if (code === 0 && errorCode === 'Success') return undefined;
  // To Milvus, 1 means "not ready" and comes with that name. To Milvus Lite it means anything unexpected.
  const vague = code === 0 || code === Code.unclassified || code === 1 || LITE_BAD_INPUT.includes(code);
  if (!vague) return { code: code === Code.badParameter ? (tooLarge(reason) ?? code) : code, reason };
  const fallback = LITE_BAD_INPUT.includes(code) ? Code.badParameter : Code.unclassified;
  return { code: codeByReason(reason) ?? CODES_BY_NAME[errorCode] ?? fallback, reason };
}

export function failureOfCall({ code, details: reason }: ServiceError): Failure {
  if (code === Grpc.UNIMPLEMENTED) return { code: Code.unimplemented, reason };
  if (code === Grpc.UNAUTHENTICATED) return { code: Code.notLoggedIn, reason };
  if (code === Grpc.PERMISSION_DENIED) return { code: Code.notPermitted, reason };
  if (code === Grpc.INVALID_ARGUMENT) return { code: Code.badParameter, reason };
  return { code: codeByReason(reason) ?? Code.noAnswer, reason };
}

function codeByReason(reason: string): number | undefined {
  return CODES_BY_REASON.find(([pattern]) => pattern.test(reason))?.[1];
}

function tooLarge(reason: string): number | undefined {
  return codeByReason(reason) === Code.tooLarge ? Code.tooLarge : undefined;
}

/** Sorts a failure into "stop" and "retry". `server` and `action` word the message. */
export function toError(
  { code, reason }: Failure,
  server: string,
  action: string,
): MilvusRefusal | TransientMilvusError {
  const said = shorten(reason);
  if (code === Code.noAnswer) {
    if (/certificate|wrong version number|alert (handshake|unknown ca)/i.test(reason)) {
      const message = `TLS with ${server} failed: ${said}. Check the connection's \`tls\` settings against the server's.`;
      return new MilvusRefusal('BadInput', message, code, reason);
    }
    const remedy = "Check that it is running, and the connection's `uri` and `tls`.";
    return new TransientMilvusError(`${server} did not answer ${action}: ${said}. ${remedy}`, code, reason);
  }
  const permanent = VAGUE.includes(code)
    ? SOUNDS_PERMANENT.test(reason) && !SOUNDS_TRANSIENT.test(reason)
    : PERMANENT.some(([first, last]) => code >= first && code <= last);
  if (!permanent) return new TransientMilvusError(`${server} could not serve ${action}: ${said}.`, code, reason);
  const message = `${server} refused ${action}: ${said}. ${REMEDIES[code] ?? ''}`.trimEnd();
  return new MilvusRefusal(code === Code.notLoggedIn ? 'BadInput' : 'Refused', message, code, reason);
}

/** A reason may quote a filter of thousands of keys, or carry a stack trace; the cause is at one of its ends. */
function shorten(reason: string): string {
  const line = reason
    .replace(/\s*Resolution note:.*$/s, '')
    .replace(/\s+/g, ' ')
    .replace(/[. ]+$/, '');
  return line.length > 400 ? `${line.slice(0, 200)} … ${line.slice(-200)}` : line;
}
