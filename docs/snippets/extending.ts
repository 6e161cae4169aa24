// #region driver
import type { Channel, Driver } from 'serverless-tx/driver';

export function counting(inner: Driver, count: (statements: number) => void): Driver {
  const wrap = (channel: Channel): Channel => ({
    send(request) {
      count(request.statements.length);
      return channel.send(request);
    },
    rollback: (limitMs) => channel.rollback(limitMs),
    handle: () => channel.handle(),
    get roundTrips() {
      return channel.roundTrips;
    },
  });
  return {
    name: inner.name,
    dialect: inner.dialect,
    channel: () => wrap(inner.channel()),
    adopt: (handle) => wrap(inner.adopt(handle)),
    close: () => inner.close(),
  };
}
// #endregion
