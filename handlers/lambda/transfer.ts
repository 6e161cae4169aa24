import { transactional } from 'serverless-tx/middy';
import { NewTransfer, parseBody } from '../ledger/input.ts';
import { transferKeys } from '../ledger/keys.ts';
import { transfer, transferRules } from '../ledger/transfer.ts';
import { db } from './database.ts';
import { bodyOf, type HttpEvent, type HttpResult, headerOf, httpHandler, json } from './http.ts';

// #region handler
const idempotency = transferKeys((event: HttpEvent): string | undefined => headerOf(event, 'idempotency-key'));

export const handler = httpHandler()
  .use(transactional(db, { ...transferRules, idempotency }))
  .handler(async (event): Promise<HttpResult> => json(201, await transfer(db, parseBody(NewTransfer, bodyOf(event)))));
// #endregion
