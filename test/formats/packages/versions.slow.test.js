// Each package manager is the judge of the order of its versions.
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { disputed, eachPair, judged, pairsOf } from './orders.js';

const DPKG =
  'if dpkg --compare-versions $a lt $b; then echo -1; else dpkg --compare-versions $a eq $b && echo 0 || echo 1; fi';
const LUA = 'for line in io.lines("pairs") do io.write(rpm.vercmp(line:match("(.*) (.*)")), "\\n") end';
const PYTHON = `from pip._vendor.packaging.version import Version
for line in open("pairs"):
    a, b = map(Version, line.split())
    print((a > b) - (a < b))`;
const NODE = `const semver = require("module").createRequire(process.argv[1])("semver");
for (const line of fs.readFileSync("pairs", "utf8").trim().split("\\n")) {
  const pair = line.split(" ");
  console.log(pair.every((one) => semver.valid(one)) ? String(semver.compare(...pair)) : "invalid");
}`;

for (const [manager, need, count, script] of [
  ['dpkg', 'dpkg', 600, eachPair(DPKG)],
  ['rpm', 'rpm', 20_000, `rpm --eval '%{lua: ${LUA}}'`],
  ['pacman', 'vercmp', 1500, eachPair('vercmp $a $b')],
  [
    'python',
    "Python's venv",
    10_000,
    `PYTHONPATH=$(ls /usr/share/python-wheels/pip-*.whl) python3 -c '${PYTHON}'`,
  ],
  ['npm', 'npm', 10_000, `node -e '${NODE}' "$(realpath "$(command -v npm)")"`],
])
  needs(need)(`versions are in the order that ${manager} gives them`, async (t) => {
    const lines = await judged(workspace(t), pairsOf(manager, count), script);
    t.true(lines.length > count / 2);
    t.deepEqual(disputed(manager, lines), []);
  });
