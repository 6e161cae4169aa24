import { accountReader } from '../ledger/accounts.ts';
import { AccountPath, parse } from '../ledger/input.ts';
import { db, withoutTransaction } from './database.ts';
import { type HttpResult, httpHandler, json } from './http.ts';

const getAccount = accountReader(db);

export const handler = httpHandler()
  .use(withoutTransaction)
  .handler(async (event): Promise<HttpResult> => {
    const { id } = parse(AccountPath, { id: event.pathParameters?.id });
    return json(200, await getAccount(id));
  });
