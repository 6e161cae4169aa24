export type { TransactionContext } from '../lambda/context.ts';
export { legacyTransactional } from './legacy.ts';
export { transactional, transactional as default } from './middleware.ts';
