/** The interface for writing a driver. Unlike the rest of the package, it may still change between releases. */
export type { Column, Dialect, Parameter, RawResult, Statement, ValueKind } from './core/dialect.ts';
export type { Begin, Channel, Commit, Driver, Failure, Reply, Request, Session } from './core/driver.ts';
export { postgres } from './dialects/postgres/index.ts';
