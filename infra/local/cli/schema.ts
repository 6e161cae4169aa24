import { parseArgs } from 'node:util';
import { schemaSql } from '../../../middleware/patterns/schema.ts';

export const help = `Usage: serverless-tx schema

Prints one SQL statement, which makes or upgrades the schema serverless_tx: the tables of
idempotency, the outbox and two-phase commit. Put it in a migration. It may be run again.`;

export async function run(args: string[]): Promise<number> {
  parseArgs({ args, options: {} });
  process.stdout.write(schemaSql());
  return 0;
}
