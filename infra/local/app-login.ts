import type { Session } from './postgres/session.ts';
import type { Login } from './postgres/upstream.ts';
import { randomToken } from './random.ts';

const ROWS = 'select, insert, update, delete';
const SEQUENCES = 'usage, select, update';
/** Stacks on one database take turns: two grants on one object at once fail. */
const TAKE_TURN = "pg_advisory_xact_lock(hashtext('serverless-tx local login'))";

/** Makes a login that owns nothing, and may use the rows of whatever the owner has made or will make. */
export async function createAppLogin(owner: Session): Promise<Login> {
  const [user, password] = [`local_app_${randomToken(6)}`, randomToken()];
  await owner.command(`do $$
    declare object record;
    begin
      perform ${TAKE_TURN};
      create role ${user} login password '${password}';
      execute format('grant connect on database %I to ${user}', current_database());
      alter default privileges grant usage on schemas to ${user};
      alter default privileges grant ${ROWS} on tables to ${user};
      alter default privileges grant ${SEQUENCES} on sequences to ${user};
      for object in
        with own as (select * from pg_namespace where nspname !~ '^pg_' and nspname <> 'information_schema')
        select format('usage on schema %I', nspname) as rights from own where pg_has_role(nspowner, 'usage')
        union all
        select format(case relkind when 'S' then '${SEQUENCES} on sequence %s' else '${ROWS} on %s' end, c.oid::regclass)
        from pg_class c join own on own.oid = relnamespace
        where relkind in ('r', 'p', 'v', 'm', 'f', 'S') and pg_has_role(relowner, 'usage')
      loop
        execute format('grant %s to ${user}', object.rights);
      end loop;
    end $$`);
  return { user, password };
}

/** Leaves a user's own database as it was found. */
export async function dropAppLogin(owner: Session, { user }: Login): Promise<void> {
  await owner.command(`set local lock_timeout = '2s';
    select ${TAKE_TURN};
    grant ${user} to current_user;
    reassign owned by ${user} to current_user;
    drop owned by ${user};
    drop role ${user}`);
}
