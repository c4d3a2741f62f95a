# SPDX-License-Identifier: Apache-2.0
# shellcheck shell=bash
#
# Bash completion for ovs-vxoam and ovs-vxoam-lab.

# Offers those of the WORDs that fit, with no space after one that ends in "=".
_ovs_vxoam_offer() {
    mapfile -t COMPREPLY < <(printf '%s\n' "$@" |
        awk -v start="$cur" '$0 != "" && substr($0, 1, length(start)) == start')
    if [[ ${#COMPREPLY[@]} == 1 && ${COMPREPLY[0]} == *= ]]; then
        compopt -o nospace 2>/dev/null
    fi
}

# Sets 'cur' to the word at the cursor, 'key' to what stands before its "=",
# and 'operands' to the earlier words other than options.  The OPTIONs take a
# value in the next word.
_ovs_vxoam_parse() {
    local words word skip=
    read -ra words <<<"${COMP_LINE:0:COMP_POINT}_"
    cur=${words[-1]%_} key='' operands=()
    if [[ $cur == *=* ]]; then
        key=${cur%%=*} cur=${cur#*=}
    fi
    for word in "${words[@]:1:${#words[@]}-2}"; do
        if [[ $skip ]]; then
            skip=
        elif [[ " $* " == *" $word "* ]]; then
            skip=yes
        elif [[ $word != -* ]]; then
            operands+=("$word")
        fi
    done
    [[ -z $skip ]] || key=${words[-2]}
}

_ovs_vxoam_tunnels() {
    ovs-vsctl --timeout=2 --bare --columns=name \
        find Interface 'options:remote_ip!=flow' 2>/dev/null | grep -x '[-.:_[:alnum:]]*'
}

_ovs_vxoam() {
    local cur key operands keys=() tunnels
    local echo=(flow= ip= label= mac= mode= reply-tos= size= sport= timeout=
                tos= vni=)
    local pd=(count= from= size= time-limit= timeout= vni=)
    local search=(confidence= max-ports= sport=)

    _ovs_vxoam_parse -t --target -c -i -s -W
    case ${operands[0]-} in
        check) keys=(count= ports= rate= tenant-mtu= timeout= vni=) ;;
        mtu) keys=(ports= timeout= vni=) ;;
        watch) keys=(count= interval= ports= timeout= vni=) ;;
        exporter) keys=(--listen= links= peers= timeout=) ;;
        ping) keys=("${echo[@]}" count= interval= pad-reply=) ;;
        trace) keys=("${echo[@]}" mask= max-ttl= multipath=) ;;
        paths) keys=("${pd[@]}" "${search[@]}" flow= --dot --svg) ;;
        track) keys=("${pd[@]}" flow= --dot --svg) ;;
        mesh) keys=("${pd[@]}" "${search[@]}" peers= seed= --svg) ;;
        metrics) keys=(links= output= peers=) ;;
    esac

    case $key:${#operands[@]}:${operands[0]-} in
        mode:*) _ovs_vxoam_offer inband udp ;;
        mask:*) _ovs_vxoam_offer labels ports ;;
        multipath:* | pad-reply:*) _ovs_vxoam_offer false true ;;
        -t:* | --target:*)
            _ovs_vxoam_offer ovs-vswitchd ovs-vxoam-agent ovs-vxoam-controller ;;
        :0:) _ovs_vxoam_offer check exporter health mesh metrics mtu paths ping \
                 reload show trace track watch --help --json --target= --version ;;
        :*:check)
            mapfile -t tunnels < <(_ovs_vxoam_tunnels)
            _ovs_vxoam_offer "${tunnels[@]}" "${keys[@]}" ;;
        :1:health | :1:mtu | :1:paths | :1:ping | :1:trace | :1:track | :1:watch)
            mapfile -t tunnels < <(_ovs_vxoam_tunnels)
            _ovs_vxoam_offer "${tunnels[@]}" ;;
        :*) _ovs_vxoam_offer "${keys[@]}" ;;
    esac
}

_ovs_vxoam_lab() {
    local cur key operands names

    _ovs_vxoam_parse --dir --encap --output --peer --routers --underlay
    case $key:${#operands[@]}:${operands[0]-} in
        --encap:*) _ovs_vxoam_offer geneve gpe gre vxlan ;;
        --peer:*) _ovs_vxoam_offer linux stock vxoam ;;
        --underlay:*) _ovs_vxoam_offer 4 6 ;;
        :0:) _ovs_vxoam_offer demo down scenes shell show up \
                 --dir= --help --version ;;
        :*:demo)
            mapfile -t names < <("$1" scenes 2>/dev/null | cut -d ' ' -f 1)
            _ovs_vxoam_offer "${names[@]}" --keep --output= ;;
        :*:up) _ovs_vxoam_offer fabric line --encap= --peer= --routers= \
                   --underlay= ;;
        :1:shell)
            mapfile -t names < <("$1" show 2>/dev/null | sed '1d; s/ .*//')
            _ovs_vxoam_offer "${names[@]}" ;;
    esac
}

complete -o default -F _ovs_vxoam ovs-vxoam
complete -o default -F _ovs_vxoam_lab ovs-vxoam-lab
