import { db } from './pay.mjs';

await db.query('create table if not exists payments (amount int)');
