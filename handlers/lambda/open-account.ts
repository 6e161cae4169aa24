import { NewAccount, parseBody } from '../ledger/input.ts';
import { accountOpener } from '../ledger/opening.ts';
import { db, withoutTransaction } from './database.ts';
import { bodyOf, type HttpResult, httpHandler, json } from './http.ts';

const openAccount = accountOpener(db);

// One statement commits by itself, so a transaction would only add round trips.
export const handler = httpHandler()
  .use(withoutTransaction)
  .handler(async (event): Promise<HttpResult> => json(201, await openAccount(parseBody(NewAccount, bodyOf(event)))));
