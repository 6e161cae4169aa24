import assert from 'node:assert/strict';
import { createDatabase, sql } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';

// #region types
class Money {
  readonly decimal: string;
  constructor(decimal: string) {
    this.decimal = decimal;
  }
}

const db = createDatabase({
  driver: dataApiDriver(),
  types: {
    decode: { int8: BigInt, numeric: (text) => new Money(text) },
    encode: [{ class: Money, type: 'numeric', text: (money: Money) => money.decimal }],
  },
});

const { total } = await db.one<{ total: Money }>(sql`select ${new Money('0.10')} * 3 as total`);
assert.equal(total.decimal, '0.30');
// #endregion

await db.query('create table invoices (id uuid primary key, state text, tags jsonb)');
const id = crypto.randomUUID();

// #region tag
await db.query(sql`insert into invoices values (${id}::uuid, ${'open'}, ${sql.json(['rush'])})`);

const conditions = [sql`id = ${id}::uuid`, sql`state = any(${['open', 'late']})`];
const invoice = await db.one(sql`select * from ${sql.identifier('invoices')} where ${sql.join(conditions, ' and ')}`);

const same = await db.one('select * from invoices where id = $1::uuid', [id]);
// #endregion

assert.deepEqual([invoice, same], Array(2).fill({ id, state: 'open', tags: ['rush'] }));
await db.close();
console.log('The values came back.');
