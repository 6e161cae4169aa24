// Writes whose fate a test can steer and read while other tests share the database. Each `Work` owns 1,000 ids.
import { type Database, sql } from 'serverless-tx';
import { afterAll, beforeAll, expect, vi } from 'vitest';
import { Backend, type BackendName } from '../../support/backends.ts';

/** A row's note decides its commit: `refuse` fails it, and `hold` makes it wait until a row `release` appears. */
const SCHEMA = `
  create function at_commit() returns trigger language plpgsql as $$ begin
    if new.note = 'refuse' then raise check_violation using message = 'refused at commit'; end if;
    perform pg_advisory_xact_lock_shared(-new.id / 1000 * 1000);
    while not exists (select from items where id = new.id / 1000 * 1000 + 999) loop perform pg_sleep(0.03); end loop;
    return null;
  end $$;
  create constraint trigger at_commit after insert on items initially deferred
    for each row when (new.note in ('refuse', 'hold')) execute function at_commit()`;

export const PATIENTLY = { timeout: 20_000, interval: 15 };

let nextBase = 0;

export class Work {
  readonly base = ++nextBase * 1000;
  readonly backend: Backend;
  readonly db: Database;

  constructor(backend: Backend, db: Database) {
    this.backend = backend;
    this.db = db;
  }

  /** It takes a lock that lasts as long as its transaction, by which `state` sees one that is still open. */
  statement(n: number, note: string | null = null) {
    return sql`insert into items select ${this.base + n}::int, ${note}::text
      from pg_advisory_xact_lock_shared(${this.base}::bigint)`;
  }

  write = async (n: number, note?: string) => void (await this.db.query(this.statement(n, note)));

  #locked = (key: number) =>
    `exists (select from pg_locks where locktype = 'advisory' and objid::text::bigint = ${key >>> 0}
      and database = (select oid from pg_database where datname = current_database()))`;

  /** Over a second connection: which writes are committed, and whether a transaction that wrote is open. */
  async state() {
    const [row] = await this.backend.admin(`select ${this.#locked(this.base)} as open, array(
      select id - ${this.base} from items where id between ${this.base} and ${this.base + 998} order by id) as kept`);
    return row as { kept: number[]; open: boolean };
  }

  async expectKept(...kept: number[]) {
    expect(await this.state()).toEqual({ kept, open: false });
  }

  /** For an end that nobody awaits. */
  async expectKeptSoon(...kept: number[]) {
    await vi.waitFor(() => this.expectKept(...kept), PATIENTLY);
  }

  /** Whether a commit is waiting on a `hold` row. */
  async held(): Promise<boolean> {
    return (await this.backend.admin(`select ${this.#locked(-this.base)} as held`))[0]?.held;
  }

  async release() {
    await this.backend.admin(`insert into items values (${this.base + 999}, 'release') on conflict do nothing`);
  }
}

/** One backend and one database for a whole file. Gives a way to make a `Work` there. */
export function useWork(name: BackendName) {
  const backend = new Backend(name);
  let db: Database;
  beforeAll(async () => {
    await backend.start();
    await backend.admin(SCHEMA);
    db = backend.database({ driver: backend.driver({ maxConnections: 16 }), defaults: { waitMs: 150_000 } });
  });
  afterAll(async () => {
    await backend.closeDatabases();
    await backend.stop();
  });
  return Object.assign(() => new Work(backend, db), { backend });
}

export type Told = { value?: unknown; error?: unknown };

export const told = (promise: Promise<unknown>): Promise<Told> =>
  promise.then(
    (value) => ({ value }),
    (error) => ({ error }),
  );

export const tick = () => new Promise<void>((resolve) => setImmediate(resolve));

export function gate<Value = void>() {
  let open!: (value: Value) => void;
  const opened = new Promise<Value>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export const aborted = (signal: AbortSignal) =>
  new Promise((resolve) => (signal.aborted ? resolve(undefined) : signal.addEventListener('abort', resolve)));

export const named = (name: string) => ({ error: expect.objectContaining({ name }) });
export const REFUSED = { error: expect.objectContaining({ name: 'QueryError', sqlState: '23514' }) };
