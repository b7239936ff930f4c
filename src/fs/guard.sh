# shellcheck shell=sh
# Ends a program once standard input, which is a pipe, closes; see child.rs. The first line there is the program's
# process id. Then `alone` spares what the program has started, and `ended` says that nothing is left to do.
trap '' HUP INT TERM
read -r pids || exit 0
scope=family
while read -r line; do scope=$line; done
[ "$scope" = ended ] && exit 0

# Adds a process and its descendants to $found. After the first round it leaves out those that have ended, which have
# no working directory even as zombies.
find_living() {
    [ "$round" = 0 ] || [ -e "/proc/$1/cwd" ] || return 0
    case " $found " in *" $1 "*) return 0 ;; esac
    found="$found $1"
    [ "$scope" = family ] || return 0
    for list in /proc/"$1"/task/*/children; do
        children=
        read -r children <"$list"
        for child in $children; do find_living "$child"; done
    done
}

# TERM comes first, so that a prompt can put the terminal right. What ignores it for two seconds is killed.
round=0
while :; do
    found=
    for pid in $pids; do find_living "$pid"; done
    pids=$found
    [ -n "$pids" ] || exit 0
    # shellcheck disable=SC2086
    case $round in
    0) kill -TERM $pids ;;
    40) kill -KILL $pids; exit 0 ;;
    esac
    # Most programs are gone after the first, short wait.
    if [ "$round" = 0 ]; then sleep 0.005; else sleep 0.05; fi
    round=$((round + 1))
done
