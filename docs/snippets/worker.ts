import { createDatabase, sql } from 'serverless-tx';
import { transactionalFetch } from 'serverless-tx/fetch';
import { neonDriver } from 'serverless-tx/neon';

interface Env {
  DATABASE_URL: string;
  NEON_ENDPOINT?: string;
}

export const db = createDatabase({
  driver: (env: Env) => neonDriver({ connectionString: env.DATABASE_URL, endpoint: env.NEON_ENDPOINT }),
});

export default {
  fetch: transactionalFetch(db, async (request) => {
    const { id } = (await request.json()) as { id: number };
    const item = await db.one(sql`insert into items (id) values (${id}) returning id`);
    return Response.json(item, { status: 201 });
  }),

  async scheduled(_controller: unknown, env: Env): Promise<void> {
    await db.unitOfWork(() => db.query(sql`delete from items where note = 'expired'`), { env });
  },
};
