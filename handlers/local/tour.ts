// Sends three transfers through the handlers, and checks each outcome against what the database then holds.
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { sql } from 'serverless-tx';
import { db } from '../lambda/database.ts';
import { send } from './gateway.ts';

interface Books {
  alice: number;
  bob: number;
  attempts: number;
}

interface Step {
  readonly title: string;
  readonly amount: number;
  readonly status: number;
  readonly books: Books;
}

const OPENING = { balance: 1000, dailyLimit: 500 };
const STEPS: Step[] = [
  { title: 'commit', amount: 300, status: 201, books: { alice: 700, bob: 300, attempts: 1 } },
  { title: 'rollback', amount: 900, status: 422, books: { alice: 700, bob: 300, attempts: 1 } },
  { title: 'ignored error, commit', amount: 400, status: 422, books: { alice: 700, bob: 300, attempts: 2 } },
];

// The database may be the user's own, and hold earlier runs.
const run = randomUUID().slice(0, 8);
const [alice, bob] = [`alice-${run}`, `bob-${run}`];

async function post(url: string, body: object): Promise<{ status?: number; message?: string }> {
  const result = await send({ method: 'POST', url, body: JSON.stringify(body) });
  return { status: result.statusCode, message: JSON.parse(result.body ?? '{}').message };
}

function readBooks(): Promise<Books> {
  return db.one<Books>(sql`select
    (select balance::int from ledger.accounts where id = ${alice}) as alice,
    (select balance::int from ledger.accounts where id = ${bob}) as bob,
    (select count(*)::int from ledger.attempts where from_account = ${alice}) as attempts`);
}

const describe = (books: Books): string =>
  `alice ${books.alice}, bob ${books.bob}, attempts on record ${books.attempts}`;

await post('/accounts', { id: alice, ...OPENING });
await post('/accounts', { id: bob });
console.log(`  At the start: ${describe(await readBooks())}. Alice may send ${OPENING.dailyLimit} a day.`);

for (const step of STEPS) {
  const { status, message = 'Done.' } = await post('/transfers', { from: alice, to: bob, amount: step.amount });
  const books = await readBooks();
  const expected = status === step.status && isDeepStrictEqual({ ...books }, step.books);
  console.log(`  Alice sends ${step.amount}: ${status} ${message}`);
  console.log(`    ${expected ? step.title : 'UNEXPECTED'}: ${describe(books)}`);
  if (!expected) {
    console.error(`    Expected ${step.title}: ${step.status}, ${describe(step.books)}`);
    process.exitCode = 1;
  }
}
await db.close();
