import { historyReader } from '../ledger/history.ts';
import { parse, TransferPage } from '../ledger/input.ts';
import { db, withoutTransaction } from './database.ts';
import { type HttpResult, httpHandler, json } from './http.ts';

const listTransfers = historyReader(db);

export const handler = httpHandler()
  .use(withoutTransaction)
  .handler(async (event): Promise<HttpResult> => {
    const page = parse(TransferPage, { id: event.pathParameters?.id, before: event.queryStringParameters?.before });
    return json(200, await listTransfers(page));
  });
