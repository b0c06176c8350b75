// A stand-in for a Databricks SQL warehouse: the Statement Execution API 2.0, OAuth login, and signed links that are
// served from a second port, as cloud storage would serve them. It refuses whatever the documented protocol refuses.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import * as arrow from 'apache-arrow';
import { execute, relationOf, SqlFailure, typeText } from './databricks-sql.mjs';

const MINUTE = 60_000;
const LINK_LIFE_MS = 15 * MINUTE;
const RESULT_LIFE_MS = 60 * MINUTE;
const TOKEN_LIFE_MS = 60 * MINUTE;
const ROUTE = /^\/api\/2\.0\/sql\/statements(?:\/([\w-]+)(?:\/(cancel)|\/result\/chunks\/(\d+))?)?\/?$/;
const REQUEST_KEYS = new Set(
  'statement warehouse_id catalog schema parameters row_limit byte_limit query_tags disposition format wait_timeout on_wait_timeout'.split(
    ' ',
  ),
);
const TYPE_NAMES = { TINYINT: 'BYTE', SMALLINT: 'SHORT', BIGINT: 'LONG' };

/** A number counts down: the fault happens that many times. */
const noFaults = () => ({
  /** Answers for which a statement stays PENDING, as on a cold warehouse. */
  pending: 0,
  /** `{ status, retryAfter, body }` for each of the next API requests: 429, 503, 500. Null lets one pass. */
  refusals: [],
  /** The `error_code` with which each of the next statements fails, inside HTTP 200. */
  failures: [],
  /** Links that have expired by the time they are used. */
  expiredLinks: 0,
  /** The next result expires after this many downloads. */
  expireResultAfter: undefined,
  /** Fetching the link of the last chunk closes the statement. */
  closeAfterLastChunk: false,
  /** Results are cut at this many rows. */
  truncateAt: undefined,
  /** `{ chunk, as }` for downloads that go wrong, `as` being 'empty', 'no rows', 'short', 'dropped', 'stalled' or 'busy'. */
  downloads: [],
  /** Arrays, maps and structs are sent as JSON text. */
  complexAsText: false,
  /** Each run has other chunk borders. */
  shiftingBorders: false,
  /** What the manifest claims as `result_compression`. */
  compression: undefined,
});

class HttpError extends Error {
  constructor(status, code, message, headers) {
    super(message);
    Object.assign(this, { status, code, headers });
  }
}

/** Starts a warehouse on 127.0.0.1, whose results come in chunks of `chunkRows` and batches of `batchRows`. */
export async function startDatabricks({ chunkRows = 10_000, batchRows = 1_000 } = {}) {
  const secrets = { token: `dapi${randomUUID()}`, clientSecret: `dose${randomUUID()}`, header: randomUUID() };
  const [warehouseId, clientId] = ['0123456789abcdef', randomUUID()];
  const [tables, logins, links] = [new Map(), new Map(), new Map()];
  let skippedMs = 0;
  const now = () => Date.now() + skippedMs;

  const api = await serve(answerApi);
  const storage = await serve(answerDownload);
  const address = { type: 'databricks', host: api.url, warehouseId };
  const warehouse = {
    connection: { ...address, token: secrets.token },
    oauthConnection: { ...address, clientId, clientSecret: secrets.clientSecret },
    chunkRows,
    faults: noFaults(),
    /** Every statement so far, each with its `sql` and `state`. */
    statements: [],
    /** Everything that must appear in no message and no file. */
    secrets: () => [...Object.values(secrets), ...logins.keys(), ...links.keys()],
    loginCount: () => logins.size,

    /** Writes a new version: an Arrow table, or `{ rows, slice(start, end) }`, which makes such tables on demand. */
    write(name, data, { isView = false, operation = 'WRITE' } = {}) {
      if (!tables.has(name)) tables.set(name, { id: randomUUID(), isView, versions: [] });
      const relation = data.schema ? relationOf(data) : { ...data, schema: data.slice(0, 1).schema };
      tables.get(name).versions.push({ ...relation, operation });
    },
    drop: (name) => tables.delete(name),
    /** Moves the clock by which tokens, links and results expire. */
    skip(ms) {
      skippedMs += ms;
    },
    reset() {
      Object.assign(warehouse, { chunkRows, faults: noFaults(), statements: [] });
      skippedMs = 0;
    },
    close: () => Promise.all([api.close(), storage.close()]),
  };
  return warehouse;

  async function answerApi(request, response) {
    const body = await text(request);
    const refusal = warehouse.faults.refusals.shift();
    if (refusal?.body) return void response.writeHead(refusal.status).end(JSON.stringify(refusal.body));
    if (refusal) {
      const headers = refusal.retryAfter === undefined ? {} : { 'retry-after': refusal.retryAfter };
      throw new HttpError(refusal.status, 'TEMPORARILY_UNAVAILABLE', 'Try again later.', headers);
    }
    const { method, url, headers } = request;
    if (method === 'POST' && url === '/oidc/v1/token') return logIn(headers.authorization, new URLSearchParams(body));
    const token = /^Bearer (.+)/.exec(headers.authorization)?.[1];
    if (token !== secrets.token && !(logins.get(token) > now())) {
      throw new HttpError(403, 'PERMISSION_DENIED', `Invalid access token ${token}.`);
    }

    const [route, id, cancel, chunk] = ROUTE.exec(url) ?? [];
    if (!route || method !== (!id || cancel ? 'POST' : 'GET'))
      throw new HttpError(404, 'ENDPOINT_NOT_FOUND', 'No API found.');
    const identity = token === secrets.token ? 'user' : 'principal';
    if (!id) return report(submit(JSON.parse(body), identity));
    const statement = warehouse.statements.find((each) => each.id === id && each.identity === identity);
    if (!statement) throw new HttpError(404, 'NOT_FOUND', `The statement ${id} was not found.`);
    if (cancel && statement.state === 'PENDING') statement.state = 'CANCELED';
    return cancel ? {} : chunk ? linkTo(statement, Number(chunk)) : report(statement);
  }

  function logIn(authorization, form) {
    if (authorization !== `Basic ${btoa(`${clientId}:${secrets.clientSecret}`)}`) {
      throw new HttpError(401, 'invalid_client', 'Client authentication failed');
    }
    if (form.get('grant_type') !== 'client_credentials' || form.get('scope') !== 'all-apis') {
      throw new HttpError(400, 'invalid_request', 'Wrong grant type or scope');
    }
    const token = `eyJ${randomUUID()}`;
    logins.set(token, now() + TOKEN_LIFE_MS);
    return { access_token: token, token_type: 'Bearer', expires_in: TOKEN_LIFE_MS / 1000 };
  }

  function submit(request, identity) {
    const { statement: sql, format = 'JSON_ARRAY', disposition = 'INLINE', wait_timeout: wait = '10s' } = request;
    const wrong =
      Object.keys(request).find((key) => !REQUEST_KEYS.has(key)) ||
      (!sql && 'statement') ||
      (!/^(0|[5-9]|[1-4]\d|50)s$/.test(wait) && 'wait_timeout') ||
      (!['JSON_ARRAY INLINE', 'ARROW_STREAM EXTERNAL_LINKS'].includes(`${format} ${disposition}`) && 'format');
    if (wrong) throw new HttpError(400, 'INVALID_PARAMETER_VALUE', `The field ${wrong} is not valid.`);
    if (request.warehouse_id !== warehouseId) throw new HttpError(404, 'NOT_FOUND', 'The warehouse was not found.');
    const statement = { id: randomUUID(), sql, format, identity, state: 'PENDING' };
    warehouse.statements.push(statement);
    return statement;
  }

  function run(statement) {
    const { faults } = warehouse;
    const fail = (error_code, message) => Object.assign(statement, { state: 'FAILED', error: { error_code, message } });
    if (faults.failures.length > 0) return fail(faults.failures.shift(), 'The statement failed.');
    try {
      statement.relation = execute(statement.sql, tables, now());
    } catch (error) {
      if (error instanceof SqlFailure) return fail('BAD_REQUEST', error.message);
      throw error;
    }
    const rows = Math.min(statement.relation.rows, faults.truncateAt ?? Infinity);
    const size = warehouse.chunkRows + (faults.shiftingBorders ? warehouse.statements.length : 0);
    const chunks = Array.from({ length: Math.ceil(rows / size) }, (_, index) => ({
      chunk_index: index,
      row_offset: index * size,
      row_count: Math.min(size, rows - index * size),
    }));
    Object.assign(statement, { state: 'SUCCEEDED', rows, chunks, downloads: 0, expiresMs: now() + RESULT_LIFE_MS });
  }

  function report(statement) {
    if (statement.state === 'PENDING') {
      if (warehouse.faults.pending > 0) warehouse.faults.pending--;
      else run(statement);
    }
    if (statement.expiresMs <= now()) statement.state = 'CLOSED';
    const { id, state, error, format, relation, rows, chunks } = statement;
    if (state !== 'SUCCEEDED') return { statement_id: id, status: { state, error } };

    const columns = relation.schema.fields.map(({ name, type }, position) => {
      const [base] = /^[A-Z_]+/.exec(typeText(type));
      return { name, position, type_text: typeText(type), type_name: TYPE_NAMES[base] ?? base };
    });
    const manifest = {
      format,
      schema: { column_count: columns.length, columns },
      total_chunk_count: chunks.length,
      total_row_count: rows,
      truncated: rows < relation.rows,
      result_compression: warehouse.faults.compression,
      chunks: rows > 0 ? chunks : undefined,
    };
    const result = rows === 0 ? {} : format === 'JSON_ARRAY' ? inline(relation.slice(0, rows)) : linkTo(statement, 0);
    return { statement_id: id, status: { state }, manifest, result };
  }

  function linkTo(statement, index) {
    const { faults } = warehouse;
    const chunk = statement.state === 'SUCCEEDED' && statement.expiresMs > now() && statement.chunks[index];
    if (!chunk) throw new HttpError(404, 'NOT_FOUND', `The result of statement ${statement.id} is not available.`);
    const isLast = index === statement.chunks.length - 1;
    if (isLast && faults.closeAfterLastChunk) statement.state = 'CLOSED';
    const isStale = faults.expiredLinks > 0 && faults.expiredLinks--;
    const [signature, expiresMs] = [randomUUID(), now() + (isStale ? 0 : LINK_LIFE_MS)];
    links.set(signature, { statement, chunk, expiresMs });
    const link = {
      ...chunk,
      external_link: `${storage.url}/results?signature=${signature}`,
      expiration: new Date(expiresMs).toISOString(),
      http_headers: { 'x-result-key': secrets.header },
      next_chunk_index: isLast ? undefined : index + 1,
    };
    return { external_links: [link] };
  }

  function answerDownload({ url, headers }, response) {
    const { faults } = warehouse;
    const { statement, chunk, expiresMs } = links.get(new URL(url, storage.url).searchParams.get('signature')) ?? {};
    if (headers.authorization) throw new HttpError(400, 'InvalidArgument', 'Only one auth mechanism is allowed.');
    if (headers['x-result-key'] !== secrets.header || !(expiresMs > now()))
      throw new HttpError(403, 'AccessDenied', url);
    if (++statement.downloads === faults.expireResultAfter) {
      statement.expiresMs = now();
      faults.expireResultAfter = undefined;
    }

    const planned = faults.downloads.findIndex((each) => each.chunk === chunk.chunk_index);
    const fault = planned < 0 ? undefined : faults.downloads.splice(planned, 1)[0].as;
    if (fault === 'busy') throw new HttpError(503, 'SlowDown', 'Reduce your request rate.', { 'retry-after': '0' });
    const writer = new arrow.RecordBatchStreamWriter();
    const end = chunk.row_offset + (fault === 'no rows' ? 0 : chunk.row_count);
    writer.reset(undefined, fault === 'no rows' ? statement.relation.schema : null);
    for (let start = chunk.row_offset; start < end; start += batchRows) {
      const table = statement.relation.slice(start, Math.min(end, start + batchRows));
      for (const batch of (faults.complexAsText ? withComplexAsText(table) : table).batches) writer.write(batch);
    }
    const bytes = writer.finish().toUint8Array(true);
    const half = bytes.subarray(0, bytes.length >> 1);
    if (fault === 'dropped') response.write(half, () => response.destroy());
    else if (fault === 'stalled') response.write(half);
    else response.end(fault === 'empty' ? undefined : fault === 'short' ? half : bytes);
  }
}

function inline(table) {
  const cell = ({ type }, value) => {
    if (value === null) return null;
    if (arrow.DataType.isDate(type)) return new Date(value).toISOString().slice(0, 10);
    if (arrow.DataType.isTimestamp(type)) return new Date(value).toISOString().slice(0, type.timezone ? undefined : -1);
    return String(value);
  };
  const row = (index) => table.schema.fields.map((field, column) => cell(field, table.getChildAt(column).get(index)));
  return {
    chunk_index: 0,
    row_offset: 0,
    row_count: table.numRows,
    data_array: Array.from({ length: table.numRows }, (_, index) => row(index)),
  };
}

function withComplexAsText(table) {
  const json = (value) => {
    if (typeof value === 'bigint') return String(value);
    if (value === null || typeof value !== 'object') return JSON.stringify(value);
    if (value instanceof arrow.Vector) return `[${Array.from(value, json)}]`;
    return `{${Array.from(value, ([key, inner]) => `${JSON.stringify(String(key))}:${json(inner)}`)}}`;
  };
  const columns = table.schema.fields.map(({ name, type }) => {
    const vector = table.getChild(name);
    if (!type.children?.length) return [name, vector];
    return [
      name,
      arrow.vectorFromArray(
        Array.from(vector, (value) => value && json(value)),
        new arrow.Utf8(),
      ),
    ];
  });
  return new arrow.Table(Object.fromEntries(columns));
}

/** `answer` returns the JSON to send, or nothing if it has answered by itself. */
async function serve(answer) {
  const server = createServer(async (request, response) => {
    const send = (status, body, headers) =>
      response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
    try {
      const body = await answer(request, response);
      if (body) send(200, body);
    } catch (error) {
      if (!(error instanceof HttpError)) console.error('The stand-in warehouse failed:', error);
      send(error.status ?? 500, { error_code: error.code, message: error.message }, error.headers);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    close() {
      server.close().closeAllConnections();
      return once(server, 'close');
    },
  };
}
