from somnoray.cli.app import main
from somnoray.cluster.forwarded_variables import adopt_staged

adopt_staged()
main()
