import assert from 'node:assert/strict';
import pg from 'pg';
// #region make
import { createDatabase } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { neonDriver } from 'serverless-tx/neon';
import { pgDriver } from 'serverless-tx/pg';

const aurora = createDatabase({ driver: dataApiDriver() }); // DB_CLUSTER_ARN, DB_SECRET_ARN, DB_NAME
const neon = createDatabase({ driver: neonDriver() }); // DATABASE_URL
const postgres = createDatabase({ driver: pgDriver() }); // DATABASE_URL
// #endregion

const readSecret = async (): Promise<string> => process.env.DATABASE_URL ?? '';

// #region secret
const rotating = createDatabase({ driver: pgDriver({ connectionString: () => readSecret() }) });
// #endregion

// #region pool
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 2 });
const pooled = createDatabase({ driver: pgDriver({ pool }) });
// #endregion

const all = [aurora, neon, postgres, rotating, pooled];
for (const db of all) {
  assert.deepEqual(await db.transaction(() => db.one('select 1 as one')), { one: 1 });
  await db.close();
}
await pool.end();
console.log(`${all.length} drivers work.`);
