import { Hono } from 'hono';
import { sql } from 'serverless-tx';
import { transactional } from 'serverless-tx/hono';
import { db } from './worker.ts';

export default new Hono().post('/items', transactional(db), async (c) => {
  const { id } = await c.req.json<{ id: number }>();
  c.var.tx.defer(sql`insert into items (id) values (${id})`);
  return c.json({ id }, 201);
});
