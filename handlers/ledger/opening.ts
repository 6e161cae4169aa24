import { Kysely } from 'kysely';
import type { Database } from 'serverless-tx';
import { kyselyDialect } from 'serverless-tx/kysely';
import type { Account } from './accounts.ts';
import { Refusal } from './errors.ts';
import type { NewAccount } from './input.ts';

interface Tables {
  'ledger.accounts': { id: string; balance: number; daily_limit: number };
}

export function accountOpener(db: Database): (account: NewAccount) => Promise<Account> {
  // Text and numbers need no cast. Saying so saves the Data API a look at the catalog.
  const kysely = new Kysely<Tables>({ dialect: kyselyDialect(db, { columnTypes: {} }) });
  return async ({ id, balance, dailyLimit }): Promise<Account> => {
    const opened = await kysely
      .insertInto('ledger.accounts')
      .values({ id, balance, daily_limit: dailyLimit })
      .onConflict((conflict) => conflict.column('id').doNothing())
      .returning('id')
      .executeTakeFirst();
    if (!opened) throw new Refusal(409, 'account_exists', `Account "${id}" exists already.`);
    return { id, balance, dailyLimit, sentToday: 0 };
  };
}
