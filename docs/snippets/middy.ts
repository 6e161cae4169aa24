import middy from '@middy/core';
import httpErrorHandler from '@middy/http-error-handler';
import httpJsonBodyParser from '@middy/http-json-body-parser';
import { createDatabase, sql } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { transactional } from 'serverless-tx/middy';

const db = createDatabase({ driver: dataApiDriver() });

export const handler = middy<{ body: { id: number } }>()
  .use(httpErrorHandler())
  .use(httpJsonBodyParser())
  .use(transactional(db))
  .handler(async (event, context) => {
    await db.query(sql`insert into items (id) values (${event.body.id})`);
    context.tx.defer(sql`update items set note = 'new' where id = ${event.body.id}`);
    return { statusCode: 201 };
  });
