export { DataApiDatabase } from './data-api-database.ts';
export type { ConnectOptions, DataApiDatabaseProps } from './props.ts';
