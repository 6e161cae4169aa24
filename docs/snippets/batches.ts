import type { SQSRecord } from 'aws-lambda';
import { createDatabase, sql } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { idempotency } from 'serverless-tx/idempotency';
import { processBatch } from 'serverless-tx/lambda';

const db = createDatabase({ driver: dataApiDriver() });

export const handler = processBatch(
  db,
  async (record: SQSRecord) => {
    await db.query(sql`insert into shipments (item) values (${JSON.parse(record.body).item})`);
  },
  {
    concurrency: 4,
    idempotency: idempotency({ name: 'shipments', scope: 'global', key: (record) => JSON.parse(record.body).id }),
  },
);
