import { cancelRequest } from '../wire/handshake.ts';
import {
  errorFields,
  int16,
  int32,
  type Message,
  MessageReader,
  message,
  query,
  SYNC,
  text,
} from '../wire/messages.ts';
import { PostgresError, SessionLostError } from './errors.ts';
import { type Result, readColumns, readRow } from './results.ts';
import type { Backend, Upstream } from './upstream.ts';

export interface Parameter {
  /** The type's OID, or 0 to let the server infer it. */
  type: number;
  text: string | null;
}

export interface Statement {
  sql: string;
  parameters?: Parameter[];
}

interface Exchange {
  results: Result[];
  current: Result;
  bytesLeft: number;
  error?: Error;
  resolve(results: Result[]): void;
  reject(error: Error): void;
}

const UNNAMED = text('');
const DESCRIBE_AND_EXECUTE = Buffer.concat([message('D', text('P')), message('E', UNNAMED, int32(0))]);
const REFUSE_COPY = Buffer.concat([message('f', text('COPY FROM STDIN is not supported here')), SYNC]);

function encode({ sql, parameters = [] }: Statement): Buffer[] {
  const count = int16(parameters.length);
  const values = parameters.flatMap((parameter) => {
    const bytes = parameter.text === null ? undefined : Buffer.from(parameter.text);
    return bytes ? [int32(bytes.length), bytes] : [int32(-1)];
  });
  return [
    message('P', UNNAMED, text(sql), count, Buffer.concat(parameters.map(({ type }) => int32(type)))),
    message('B', UNNAMED, UNNAMED, int16(0), count, Buffer.concat(values), int16(0)),
    DESCRIBE_AND_EXECUTE,
  ];
}

/** One database session, used by one request at a time. Unlike node-postgres, it can give each parameter a type. */
export class Session {
  /** Called once, when the session ends for any reason. */
  onEnd: (() => void) | undefined;
  /** Whether the server has begun any statement since `untouched` was last set. */
  untouched = true;
  readonly #backend: Backend;
  readonly #upstream: Upstream;
  #exchange: Exchange | undefined;
  #inTransaction = false;
  #alive = true;

  constructor(backend: Backend, upstream: Upstream) {
    this.#backend = backend;
    this.#upstream = upstream;
    const reader = new MessageReader();
    backend.socket.on('data', (chunk: Buffer) => {
      for (const received of reader.read(chunk)) this.#onMessage(received);
    });
    backend.socket.on('close', () => this.destroy());
  }

  get alive(): boolean {
    return this.#alive;
  }

  /** Runs statements under one Sync. Rows past `maxBytes` are dropped, and the statement still runs to its end. */
  run(statements: Statement[], maxBytes: number = Number.POSITIVE_INFINITY): Promise<Result[]> {
    return this.#send(Buffer.concat([...statements.flatMap(encode), SYNC]), maxBytes);
  }

  async runOne(statement: Statement, maxBytes?: number): Promise<Result> {
    return (await this.run([statement], maxBytes))[0] as Result;
  }

  /** Runs the stack's own SQL. */
  command(sql: string): Promise<Result[]> {
    return this.#send(query(sql), Number.POSITIVE_INFINITY);
  }

  /** Leaves nothing of the last request: no transaction, setting, lock or temporary table. */
  async reset(): Promise<void> {
    if (this.#inTransaction) await this.command('rollback');
    await this.command('discard all');
  }

  cancel(): Promise<void> {
    return this.#upstream.cancel(cancelRequest(this.#backend.cancelKey));
  }

  destroy(): void {
    if (!this.#alive) return;
    this.#alive = false;
    this.#backend.socket.destroy();
    this.onEnd?.();
    // Without a word from the server there is no telling how far it got.
    if (!this.#exchange?.error) this.untouched = false;
    this.#exchange?.reject(this.#exchange.error ?? new SessionLostError('The database session was lost.'));
    this.#exchange = undefined;
  }

  #send(bytes: Buffer, bytesLeft: number): Promise<Result[]> {
    return new Promise((resolve, reject) => {
      if (!this.#alive) throw new SessionLostError('The database session was lost.');
      this.#exchange = { results: [], current: { rows: [], tag: '' }, bytesLeft, resolve, reject };
      this.#backend.socket.write(bytes);
    });
  }

  #onMessage({ type, body }: Message): void {
    const exchange = this.#exchange;
    if (type === 'E') {
      const fields = errorFields(body);
      if (exchange) exchange.error ??= new PostgresError(fields);
      if ((fields.V ?? fields.S) !== 'ERROR') this.destroy();
    } else if (exchange) this.#collect(exchange, type, body);
  }

  #collect(exchange: Exchange, type: string, body: Buffer): void {
    switch (type) {
      case '1':
        this.untouched = false;
        break;
      case 'T':
        exchange.current.columns = readColumns(body);
        break;
      case 'D':
        exchange.bytesLeft -= body.length;
        if (exchange.bytesLeft >= 0) exchange.current.rows.push(readRow(body));
        else exchange.current.truncated = true;
        break;
      case 'C':
      case 'I':
        this.untouched = false;
        exchange.results.push({ ...exchange.current, tag: body.toString('utf8', 0, body.length - 1) });
        exchange.current = { rows: [], tag: '' };
        break;
      case 'G':
        this.#backend.socket.write(REFUSE_COPY);
        break;
      case 'Z':
        this.#inTransaction = body.toString() !== 'I';
        this.#exchange = undefined;
        if (exchange.error) exchange.reject(exchange.error);
        else exchange.resolve(exchange.results);
    }
  }
}
