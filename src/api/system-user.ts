// What the account server's user may do in the system account.
import type { PermissionsSpec } from './rights.ts';

/** Its own inbox, so that it cannot read replies meant for other system users. */
export const ACCOUNT_SERVER_INBOX = '_INBOX_account_server';

export const ACCOUNT_SERVER_PERMISSIONS: PermissionsSpec = {
  pub: {
    allow: [
      '$SYS.REQ.CLAIMS.UPDATE',
      '$SYS.REQ.CLAIMS.LIST',
      '$SYS.REQ.CLAIMS.DELETE',
      '$SYS.REQ.CLAIMS.PACK',
      '$SYS.REQ.ACCOUNT.*.CLAIMS.UPDATE',
      '$SYS.REQ.ACCOUNT.*.CLAIMS.LOOKUP',
      '$SYS.REQ.ACCOUNT.*.INFO',
      '$SYS.REQ.ACCOUNT.*.JSZ',
      '$SYS.REQ.ACCOUNT.*.CONNZ',
      '$SYS.REQ.SERVER.PING',
      '$SYS.REQ.SERVER.*.VARZ',
      '$SYS.REQ.SERVER.*.IDZ',
      '$SYS.REQ.SERVER.*.CONNZ',
      // Counts a leaf's streams, to tell whether their list would fit through its link.
      '$SYS.REQ.SERVER.*.JSZ',
      '$SYS.REQ.SERVER.*.KICK',
      '$SYS.REQ.USER.INFO',
      '$JS.API.ACCOUNT.PURGE.*',
      '$JS.*.API.ACCOUNT.PURGE.*',
    ],
  },
  sub: {
    allow: [
      `${ACCOUNT_SERVER_INBOX}.>`,
      '$SYS.REQ.ACCOUNT.*.CLAIMS.LOOKUP',
      // To notice at once what others push.
      '$SYS.REQ.CLAIMS.UPDATE',
      '$SYS.REQ.ACCOUNT.*.CLAIMS.UPDATE',
      '$SYS.SERVER.*.STATSZ',
      '$SYS.SERVER.*.SHUTDOWN',
      '$SYS.SERVER.*.LAMEDUCK',
      // To find credentials that are in use and that no NatsUser records.
      '$SYS.ACCOUNT.*.CONNECT',
      // To tell a NatsUser why a server refused its credentials.
      '$SYS.SERVER.*.CLIENT.AUTH.ERR',
    ],
  },
  // A server remembers each request that we hear and leave unanswered until this time has passed. It is 5 s, in
  // nanoseconds: after a rollback, the Go operator would issue nothing while any user has a duration as text.
  resp: { max: 1, ttl: 5e9 },
};
