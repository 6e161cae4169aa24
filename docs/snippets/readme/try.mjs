import { db, handler } from './pay.mjs';

await handler({ amount: 50 });
await handler({ amount: 500 });
console.log((await db.query('select amount from payments')).rows); // [ { amount: 50 } ]
