export type { TransactionContext } from './context.ts';
export { transactionalHandler } from './handler.ts';
