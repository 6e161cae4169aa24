import { createDatabase } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { neonDriver } from 'serverless-tx/neon';
import { neonConnectionString } from './neon-secret.ts';

// The stack fixes LEDGER_DRIVER when it bundles, so each function carries one driver only.
export const db = createDatabase({
  driver:
    process.env.LEDGER_DRIVER === 'neon' ? neonDriver({ connectionString: neonConnectionString }) : dataApiDriver(),
  joining: 'strict',
});
