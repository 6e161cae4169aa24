// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the configuration's placeholders.
import assert from 'node:assert/strict';
// #region config
import { fromConfig } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { pgDriver } from 'serverless-tx/pg';

const { orders } = fromConfig(
  {
    default: 'local',
    environments: {
      local: { orders: { driver: 'pg', options: { connectionString: '${DATABASE_URL}' } } },
      production: {
        orders: {
          driver: 'dataApi',
          options: { resourceArn: '${ORDERS_CLUSTER}', secretArn: '${ORDERS_SECRET}', database: 'orders' },
          defaults: { timeoutMs: '${ORDERS_TIMEOUT_MS:-5000}' },
        },
      },
    },
  },
  { drivers: { pg: pgDriver, dataApi: dataApiDriver }, environment: process.env.LEDGER_STAGE },
);
// #endregion

assert.deepEqual(await orders.one('select 1 as one'), { one: 1 });
await orders.close();
