import { transactional } from 'serverless-tx/middy';
import { NewTransfer, parseBody } from '../ledger/input.ts';
import { transfer, transferRules } from '../ledger/transfer.ts';
import { db } from './database.ts';
import { bodyOf, type HttpResult, httpHandler, json } from './http.ts';

// #region handler
export const handler = httpHandler()
  .use(transactional(db, transferRules))
  .handler(async (event): Promise<HttpResult> => json(201, await transfer(db, parseBody(NewTransfer, bodyOf(event)))));
// #endregion
