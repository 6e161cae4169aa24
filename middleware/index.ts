export { fromConfig } from './config/from-config.ts';
export { createDatabase } from './core/database.ts';
export type { Column, Isolation } from './core/dialect.ts';
export {
  CheckedError,
  CommitUnknownError,
  ConfigurationError,
  ConnectionError,
  PropagationError,
  QueryError,
  RowCountError,
  StatementError,
  TransactionClosedError,
  TransactionError,
  TransactionTimeoutError,
  UnexpectedRollbackError,
} from './core/errors.ts';
export type { EventListener, RollbackReason, TransactionEvent } from './core/events.ts';
export type { HostOptions } from './core/invocation.ts';
export type { Propagation, Rule, Settings, TransactionOptions } from './core/options.ts';
export type {
  Database,
  DatabaseOptions,
  Driver,
  ManualTransaction,
  QueryOptions,
  QueryResult,
  Savepoint,
  StatementInterceptor,
  Transactable,
  Transaction,
  TypeHandlers,
  UnitOfWork,
} from './core/types.ts';
export {
  type Decorator,
  defineInterceptor,
  type MethodCall,
  type MethodInterceptor,
} from './hosts/decorators/define.ts';
export { intercept, type MethodMatcher } from './hosts/decorators/intercept.ts';
export { Refresh, Transactional } from './hosts/decorators/transactional.ts';
export { PartialCommitError } from './patterns/combine/error.ts';
export { type CombinedDatabase, type CombineOptions, combine, type Recovery } from './patterns/combine/index.ts';
export type { Row, RowShape } from './sql/shapes.ts';
export { type Sql, sql } from './sql/sql.ts';
