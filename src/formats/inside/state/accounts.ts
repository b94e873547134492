// The files of users and groups, and their backups. See passwd(5), group(5) and shadow(5).
import { show } from '../../../base/escape.js';
import { DAY } from '../../../base/time.js';
import { expect, type Aspect, type FileFormat, type Finding, type OpenFile } from '../format.js';
import { checkName, linesOf } from '../look.js';
import { MAX_SEARCHED } from '../strings.js';

/** The usual greatest age of a password, which stands for none. */
const NO_EXPIRY = 99999;
const [PASSWORD, CHANGED, MAX_AGE] = [1, 2, 4];
/** shadow has the most. */
const MAX_FIELDS = 9;

const FIXED_IDS = 'give the accounts fixed ids, as in sysusers.d, or install in a fixed order';
const ORDER: Aspect = {
  id: 'account-order',
  what: 'the order of the accounts',
  fix: FIXED_IDS,
  isNoise: true,
};
const LOOKUP_ORDER: Aspect = { ...ORDER, id: 'lookup-order', isNoise: false };
const IDS: Aspect = { id: 'uid-order', what: 'the order of the uids or gids', fix: FIXED_IDS };
const ACCOUNT: Aspect = { id: 'account', what: 'accounts' };
const BACKUP: Aspect = {
  ...ACCOUNT,
  fix: 'remove this backup, which shows the state before the last change',
};
const CHANGE_DAY: Aspect = {
  id: 'shadow-day',
  what: 'the day of the last password change',
  // passwd and chpasswd leave the file to PAM, which ignores the variable.
  fix: 'set SOURCE_DATE_EPOCH when useradd runs, and set passwords with useradd -p or chpasswd -e',
  isNoise: true,
};
const EXPIRY_DAY: Aspect = {
  ...CHANGE_DAY,
  id: 'shadow-expiry',
  what: 'the day from which a password ages',
  fix: `${CHANGE_DAY.fix!}, or lift the greatest age with chage -M -1; no rule moves a day that decides an expiry`,
  isNoise: false,
};
/** With another salt, nobody can tell whether the password is the same. So this is never noise. */
const SALT: Aspect = {
  id: 'shadow-salt',
  what: "a password hash's salt (and perhaps the password)",
  fix: 'give a fixed hash with useradd -p or chpasswd -e, or set the password at the first boot',
};

const NEW_SALT: Aspect = { ...SALT, what: "a password hash's random salt" };

/** The fields of each line, by the account's name. */
function accountsOf(data: Buffer): Map<string, string[]> {
  expect(data.length <= MAX_SEARCHED && !data.includes(0));
  const accounts = new Map<string, string[]>();
  for (const line of linesOf(data)) {
    const fields = line.split(':', MAX_FIELDS + 1);
    checkName(fields[0]!.length);
    expect(fields.length <= MAX_FIELDS && !accounts.has(fields[0]!));
    accounts.set(fields[0]!, fields);
  }
  return accounts;
}

/** The method and the salt of a hash as crypt(5) has it. In bcrypt, the salt starts the last part. */
const saltOf = (hash: string): string | undefined => /^!*\$2.\$\d+\$.{22}|^!*\$.+\$/.exec(hash)?.[0];

/** A salt that a person chose is mostly a word, and a random one mixes cases. */
const isRandom = (salt = ''): boolean => {
  const last = salt.split('$').findLast((part) => part !== '') ?? '';
  return /[a-z]/.test(last) && /[A-Z]/.test(last);
};

/** `aspectOf` names the difference in one field of an account. */
function compareAccounts(
  a: OpenFile,
  b: OpenFile,
  aspectOf: (index: number, ...accounts: [before: string[], after: string[]]) => Aspect,
): Finding[] {
  const [before, after] = [accountsOf(a.data), accountsOf(b.data)];
  const found = new Map<Aspect, string>();
  for (const name of new Set([...before.keys(), ...after.keys()])) {
    const [old = [], now = []] = [before.get(name), after.get(name)];
    const aspects =
      old.length === now.length
        ? old.flatMap((field, index) => (field === now[index] ? [] : aspectOf(index, old, now)))
        : [ACCOUNT];
    for (const aspect of aspects) if (!found.has(aspect)) found.set(aspect, name);
  }
  // The first line that fits wins, so the order counts among accounts with one id, and around the lines of NIS.
  const ids = /shadow-?$/.test(a.path) ? [] : [...before.values()].flatMap((fields) => fields[2] ?? []);
  const hasMeaning = new Set(ids).size < ids.length || [...before.keys()].some((name) => /^[+-]/.test(name));
  const orderOf = (some: typeof before, others: typeof before): string =>
    [...some.keys()].filter((name) => others.has(name)).join('\n');
  const findings: Finding[] = Array.from(found, ([aspect, name]) => ({
    aspect: aspect === ACCOUNT && a.path.endsWith('-') ? BACKUP : aspect,
    detail: show(name.slice(0, 64)),
  }));
  if (orderOf(before, after) !== orderOf(after, before))
    findings.push({ aspect: hasMeaning ? LOOKUP_ORDER : ORDER });
  return findings.map((finding, index) => (index === 0 ? { ...finding, texts: [a.data, b.data] } : finding));
}

export const ACCOUNTS: FileFormat = {
  name: 'accounts',
  noun: 'file of accounts',
  at: /^((\/usr)?\/etc\/(passwd|group|gshadow)-?|\/usr\/lib\/(passwd|group))$/,
  compare(a, b) {
    const idsOf = ({ data }: OpenFile, index: number): string =>
      Array.from(accountsOf(data).values(), (fields) => fields[index])
        .sort()
        .join();
    const areDealtAnew = [2, 3].map((index) => idsOf(a, index) === idsOf(b, index));
    return compareAccounts(a, b, (index, ...accounts) =>
      areDealtAnew[index - 2] && accounts.every((fields) => /^[1-9]\d*$/.test(fields[index]!))
        ? IDS
        : ACCOUNT,
    );
  },
};

/** Day 0 demands a new password. An earlier day would also let a password with a greatest age expire. */
const mayMoveDay = (fields: string[]): boolean =>
  fields.length === MAX_FIELDS &&
  /^[1-9]\d{0,5}$/.test(fields[CHANGED]!) &&
  (['', '-1'].includes(fields[MAX_AGE]!) || Number(fields[MAX_AGE]) >= NO_EXPIRY);

export const SHADOW: FileFormat = {
  name: 'shadow',
  noun: 'shadow file',
  at: /^(\/usr)?\/etc\/shadow-?$/,
  compare: (a, b) =>
    compareAccounts(a, b, (index, ...accounts) => {
      const values = accounts.map((fields) => fields[index]!) as [string, string];
      const [saltA, saltB] = values.map(saltOf);
      const isLockedAlike = values[0].startsWith('!') === values[1].startsWith('!');
      if (index === PASSWORD && saltA && saltB && saltA !== saltB && isLockedAlike) return SALT;
      if (index !== CHANGED || !values.every((day) => /^[1-9]\d*$/.test(day))) return ACCOUNT;
      return accounts.every(mayMoveDay) ? CHANGE_DAY : EXPIRY_DAY;
    }),
  foresee({ data, isNew, look }) {
    const accounts = [...accountsOf(data).values()];
    const dated = accounts.filter((fields) => look.build.isRecent(Number(fields[CHANGED]) * DAY, DAY));
    const [movable, ageing] = [dated.find(mayMoveDay), dated.find((fields) => !mayMoveDay(fields))];
    const salted = isNew && accounts.find((fields) => isRandom(saltOf(fields[PASSWORD] ?? '')));
    return [
      ...(movable ? [{ aspect: CHANGE_DAY, detail: show(movable[0]!) }] : []),
      ...(ageing ? [{ aspect: EXPIRY_DAY, detail: show(ageing[0]!) }] : []),
      ...(salted ? [{ aspect: NEW_SALT, detail: show(salted[0]!) }] : []),
    ];
  },
  rule: {
    name: 'shadow',
    edit(data, { timeFor }) {
      expect(data.length <= 16 << 20 && !data.includes(0));
      const withFixedDay = (line: string): string => {
        const fields = line.split(':', MAX_FIELDS + 1);
        if (!mayMoveDay(fields)) return line;
        const day = Math.max(1, Math.floor(timeFor(Number(fields[CHANGED]) * DAY) / DAY));
        return fields.with(CHANGED, String(day)).join(':');
      };
      return Buffer.from(linesOf(data).map(withFixedDay).join('\n'), 'latin1');
    },
  },
};
