export { type BatchOptions, type BatchResponse, processBatch } from '../../patterns/batch/index.ts';
export type { TransactionContext } from './context.ts';
export { transactionalHandler } from './handler.ts';
