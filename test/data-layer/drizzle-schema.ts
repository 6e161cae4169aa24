import { relations } from 'drizzle-orm';
import * as d from 'drizzle-orm/pg-core';

const mood = d.pgEnum('mood', ['calm', 'cross']);
const shop = d.pgSchema('shop');
const stage = shop.enum('Stage', { New: 'new', Paid: 'paid' });
const bytea = d.customType({ dataType: () => 'bytea' });

const readable = () => ({
  id: d.uuid().primaryKey(),
  name: d.text().notNull(),
  mood: mood(),
  moods: mood().array(),
  born: d.date(),
  wakes: d.time({ precision: 3 }),
  seen: d.timestamp({ withTimezone: true, precision: 6 }),
  noted: d.timestamp({ mode: 'string' }),
  visits: d.timestamp({ withTimezone: true }).array(),
  profile: d.jsonb(),
  raw: d.json(),
  tags: d.text().array(),
  scores: d.integer().array(2),
  friends: d.uuid().array(),
  balance: d.numeric({ precision: 12, scale: 2 }),
  prices: d.numeric().array(),
  big: d.bigint({ mode: 'bigint' }),
  ratio: d.real(),
  active: d.boolean(),
  photo: bytea(),
  code: d.char({ length: 3 }),
  nick: d.varchar({ length: 5 }),
  host: d.inet(),
  flags: d.bit({ dimensions: 3 }),
});

export const people = d.pgTable('people', readable());
export const withIntervals = d.pgTable('people', { id: d.uuid(), pause: d.interval(), spot: d.point() });
export const items = d.pgTable('items', { id: d.integer().primaryKey(), note: d.text() });
export const orders = shop.table('orders', {
  id: d.serial().primaryKey(),
  personId: d.uuid(),
  stage: stage(),
  total: d.numeric(),
});

export const schema = {
  people,
  orders,
  peopleRelations: relations(people, ({ many }) => ({ orders: many(orders) })),
  ordersRelations: relations(orders, ({ one }) => ({
    person: one(people, { fields: [orders.personId], references: [people.id] }),
  })),
};
