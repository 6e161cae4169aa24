export type { Fault, Faults, WireRequest } from './faults/types.ts';
export { startLocalStack } from './stack.ts';
export type { LocalStack, LocalStackEnv, LocalStackOptions } from './types.ts';
