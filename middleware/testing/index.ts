export { type RolledBackOptions, rolledBack } from './rolled-back.ts';
