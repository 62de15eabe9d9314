#!/usr/bin/env bash
# Run one case on two hosts, and compare it with a run on one. Needs root and iproute2.
# The hosts are network namespaces with their own names, joined by a virtual cable.
set -euo pipefail
work=$(mktemp -d)
trap 'ip netns del fe2frac-a; ip netns del fe2frac-b; rm -rf "$work"' EXIT
ip netns add fe2frac-a
ip netns add fe2frac-b
ip link add cable netns fe2frac-a type veth peer name cable netns fe2frac-b
for host in a:1 b:2; do
  ip -n "fe2frac-${host%:*}" address add "10.77.0.${host#*:}/24" dev cable
  ip -n "fe2frac-${host%:*}" link set cable up
  ip -n "fe2frac-${host%:*}" link set lo up
done

# Stands in for ssh.
cat >"$work/remote" <<REMOTE
#!/usr/bin/env bash
while [[ \$1 == -* ]]; do shift; done
[ "\$1" = 10.77.0.1 ] && host=fe2frac-a || host=fe2frac-b
shift
exec ip netns exec \$host unshare --uts bash -c "hostname \$host; \$*"
REMOTE
chmod +x "$work/remote"

cd "$work"
fe2frac example shear >/dev/null
case=(run shear.toml --set macro.cells=8 --set fracture.length=250 --set steps.count=4)
fe2frac "${case[@]}" --out one | tail -n 1
# With the wheel's default transport, UCX, MUMPS stalled over this cable.
export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp
timeout -s KILL 300 ip netns exec fe2frac-a mpirun -launcher ssh -launcher-exec "$work/remote" \
  -iface cable -hosts 10.77.0.1,10.77.0.2 -n 2 \
  fe2frac "${case[@]}" --out two
echo "Bytes over the cable: $(ip netns exec fe2frac-b cat /sys/class/net/cable/statistics/rx_bytes)"
python -c "
import fe2frac
one, two = (fe2frac.Results(name).history['top.fx'] for name in ('one', 'two'))
print(f'The load curves differ by {(one - two).abs().max() / one.max():.1e}')
assert (one - two).abs().max() < 1e-6 * one.max()"
