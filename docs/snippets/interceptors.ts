import assert from 'node:assert/strict';
import { createDatabase, type StatementInterceptor, type TransactionEvent } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';

// #region interceptor
const tag: StatementInterceptor = ({ text }, next) => next({ text: `${text} /* service=billing */` });

const noTruncate: StatementInterceptor = async ({ text }, next) => {
  if (/^\s*truncate\b/i.test(text)) throw new Error('Use delete.');
  return next();
};

const events: TransactionEvent[] = [];
const db = createDatabase({
  driver: dataApiDriver(),
  interceptors: [noTruncate, tag],
  onEvent: (event) => events.push(event),
});
// #endregion

await assert.rejects(db.query('truncate accounts'), /Use delete/);
await db.query('select 1');
assert.deepEqual(
  events.map((event) => event.type === 'statement' && event.text),
  ['select 1 /* service=billing */'],
);
await db.close();
