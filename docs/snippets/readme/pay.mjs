import middy from '@middy/core';
import { createDatabase, sql } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { transactional } from 'serverless-tx/middy';

export const db = createDatabase({ driver: dataApiDriver() });
const pay = async ({ amount }) => {
  await db.query(sql`insert into payments (amount) values (${amount})`);
  return { statusCode: amount > 100 ? 422 : 201 }; // 400 or more rolls back, and so does a throw
};
export const handler = middy(pay).use(transactional(db));
