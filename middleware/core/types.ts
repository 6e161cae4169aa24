import type { Mapper, MapperDefinitions } from '../sql/mapper.ts';
import type { Row, RowOf, RowShape, RowShapes } from '../sql/shapes.ts';
import type { Builder, Sql } from '../sql/sql.ts';
import type { Column, Decoder, Encoder } from './dialect.ts';
import type { EventListener } from './events.ts';
import type { TransactionOptions } from './options.ts';

/** What `dataApiDriver`, `neonDriver` and `pgDriver` give. To write one, see `serverless-tx/driver`. */
export interface Driver {
  readonly name: string;
  close(): Promise<void>;
}

export interface QueryResult<Shape = Row> {
  rows: Shape[];
  /** The rows that were written, or else those that were returned. */
  rowCount: number;
}

export interface RawQueryResult extends QueryResult<(string | null)[]> {
  columns: readonly Column[];
}

export interface QueryOptions {
  /** A repeat of this read is answered from the cache of its transaction or unit of work. */
  cache?: boolean | undefined;
}

type Arguments<Options> =
  [statement: Sql | string, options: Options] | [text: string, values: readonly unknown[], options: Options];
type PlainArguments =
  | [statement: Sql | string, options?: QueryOptions]
  | [text: string, values: readonly unknown[] | undefined, options?: QueryOptions];

export interface Statements<Aliases = Record<never, never>> {
  /** Runs a statement in the current transaction. Outside any, it commits by itself. */
  query<Shape = Row>(...args: PlainArguments): Promise<QueryResult<Shape>>;
  query<const Shape extends RowShape | keyof Aliases>(
    ...args: Arguments<QueryOptions & { row: Shape }>
  ): Promise<QueryResult<RowOf<Shape, Aliases>>>;
  /** With `raw`, each row is a list of PostgreSQL's text for its cells, for code that does its own decoding. */
  query(...args: Arguments<QueryOptions & { raw: true }>): Promise<RawQueryResult>;

  /** The row. A `RowCountError` unless there is exactly one. */
  one<Shape = Row>(...args: PlainArguments): Promise<Shape>;
  one<const Shape extends RowShape | keyof Aliases>(
    ...args: Arguments<QueryOptions & { row: Shape }>
  ): Promise<RowOf<Shape, Aliases>>;

  /** The row, or undefined. A `RowCountError` if there are several. */
  maybeOne<Shape = Row>(...args: PlainArguments): Promise<Shape | undefined>;
  maybeOne<const Shape extends RowShape | keyof Aliases>(
    ...args: Arguments<QueryOptions & { row: Shape }>
  ): Promise<RowOf<Shape, Aliases> | undefined>;

  /** Queues a write whose result is not needed. It travels with the next request, or with the commit. */
  defer(statement: Sql | string | Builder): void;
  defer(text: string, values: readonly unknown[]): void;

  /** Sends what is deferred. Gives the row counts in order, with null where the service gives none. */
  flush(): Promise<(number | null)[]>;
}

export type Hook = () => unknown;

export interface Savepoint {
  /** Undoes what was done since, a failure too. The savepoint stays, and later ones go. */
  rollback(): Promise<void>;
  /** Keeps what was done since. The savepoint goes, with later ones. */
  release(): Promise<void>;
}

export interface Transaction<Aliases = Record<never, never>> extends Statements<Aliases> {
  /** Aborts when `timeoutMs` or the host's deadline passes. */
  readonly signal: AbortSignal;
  /** Counts from 1. */
  readonly attempt: number;
  /** `Infinity` when there is no limit. */
  remainingMs(): number;
  /** Rolls back at the end, and the body's value is still returned. From a joined call, the outermost one fails. */
  setRollbackOnly(): void;
  savepoint(): Promise<Savepoint>;
  /** Runs inside the transaction, after the body. It can veto the commit by throwing. */
  beforeCommit(hook: Hook): void;
  /** Runs outside the transaction. Its failure goes to `onEvent`, and changes nothing. */
  afterCommit(hook: Hook): void;
  /** Runs outside the transaction. Its failure goes to `onEvent`, and changes nothing. */
  afterRollback(hook: Hook): void;
  /** Sends what is deferred, and gives what `db.adopt` takes: a Data API transaction id, or a client. */
  handle(): Promise<unknown>;
}

/** From `db.begin`. It rolls back when it is disposed of, unless it was committed. */
export interface ManualTransaction<Aliases = Record<never, never>> extends Transaction<Aliases>, AsyncDisposable {
  /** Runs a function with this as the current transaction. An error from it ends nothing. */
  run<Result>(body: (tx: Transaction<Aliases>) => Result): Promise<Awaited<Result>>;
  commit(): Promise<void>;
  rollback(): Promise<void>;
}

/** The propagation modes under which a body may have no transaction. */
type MayHaveNone = { propagation: 'supports' | 'notSupported' | 'never' };

/** A database, or several from `combine`. Hosts and decorators take either. */
export interface Transactable<Aliases = Record<never, never>> {
  /** Runs the body in a transaction, which commits or rolls back by the rules. */
  transaction<Result>(
    body: (tx: Transaction<Aliases> | undefined) => Result,
    options: TransactionOptions<Awaited<Result>> & MayHaveNone,
  ): Promise<Awaited<Result>>;
  transaction<Result>(
    body: (tx: Transaction<Aliases>) => Result,
    options?: TransactionOptions<Awaited<Result>>,
  ): Promise<Awaited<Result>>;
  /** Wraps a function so that each call of it is a `transaction`. */
  transactional<This, Args extends unknown[], Result>(
    body: (this: This, ...args: Args) => Result,
    options?: TransactionOptions<Awaited<Result>>,
  ): (this: This, ...args: Args) => Promise<Awaited<Result>>;
}

export interface UnitOfWorkOptions<Env = unknown> {
  /** What `driver: (env) => ...` gets. */
  env?: Env | undefined;
}

/** One connection, where the driver has connections, and one statement cache, across several transactions. */
export interface UnitOfWork {
  /** Opens it, unless it is open. It does not become current: `run` does that. */
  begin(): void;
  run<Result>(body: (unit: UnitOfWork) => Result): Promise<Awaited<Result>>;
  /** Empties its cache, and those of its transactions. */
  clear(): void;
  /** Rolls back any `db.begin` left open, and lets go of the connection. It may be repeated. */
  end(): Promise<void>;
}

export interface Database<Env = unknown, Aliases = Record<never, never>>
  extends Statements<Aliases>,
    Transactable<Aliases> {
  readonly name: string;
  current(): Transaction<Aliases> | undefined;
  /** Registers a hook on the current transaction. With none it runs now, and the promise waits for it. */
  afterCommit(hook: Hook): Promise<void>;
  /** A transaction by hand, for `await using`. */
  begin(options?: TransactionOptions): Promise<ManualTransaction<Aliases>>;
  /** Works in someone else's open transaction, and never ends it. */
  adopt<Result>(handle: unknown, body: (tx: Transaction<Aliases>) => Result): Promise<Awaited<Result>>;
  /** Turns named statements into typed functions. */
  mapper<const Definitions extends MapperDefinitions<Aliases>>(definitions: Definitions): Mapper<Definitions, Aliases>;
  /** Runs the body in the current unit of work, or else in a new one. */
  unitOfWork<Result>(
    body: (unit: Pick<UnitOfWork, 'clear'>) => Result,
    options?: UnitOfWorkOptions<Env>,
  ): Promise<Awaited<Result>>;
  createUnitOfWork(options?: UnitOfWorkOptions<Env>): UnitOfWork;
  /** Checks the connection now, and not at the first statement. */
  start(): Promise<void>;
  /** Lets go of the connections. A later statement opens new ones. */
  close(): Promise<void>;
}

export interface InterceptedStatement {
  readonly text: string;
  readonly values: readonly unknown[];
  readonly deferred: boolean;
}

/** `next` runs at most once, on the same statement or a changed one. For a deferred write it resolves on queueing. */
export type StatementInterceptor = (
  statement: InterceptedStatement,
  next: (changed?: Partial<Pick<InterceptedStatement, 'text' | 'values'>>) => Promise<QueryResult<unknown>>,
) => Promise<QueryResult<unknown>>;

export interface TypeHandlers {
  /** By PostgreSQL's name for the type, such as `int8`. A decoder applies to array elements too, and never sees NULL. */
  decode?: Readonly<Record<string, Decoder>> | undefined;
  /** The first whose class matches a value writes it. */
  encode?: readonly Encoder[] | undefined;
}

export interface DatabaseOptions<Env = unknown, Aliases extends RowShapes = RowShapes> {
  /** A function gets the `env` of a Worker's request, or of `db.unitOfWork`. */
  driver: Driver | ((env: Env) => Driver);
  /** Names the database in events and errors. `'default'` by default. */
  name?: string | undefined;
  defaults?: TransactionOptions | undefined;
  /** Under `'strict'`, a joined call that fails by its own rules dooms the transaction. `'lenient'` by default. */
  joining?: 'lenient' | 'strict' | undefined;
  types?: TypeHandlers | undefined;
  /** Names for row shapes, to be used as `{ row: name }`. */
  aliases?: Aliases | undefined;
  columns?: 'camelCase' | undefined;
  /** The first is the outermost. */
  interceptors?: readonly StatementInterceptor[] | undefined;
  onEvent?: EventListener | readonly EventListener[] | undefined;
  /** Puts statements' values into events. */
  logParameters?: boolean | undefined;
}
