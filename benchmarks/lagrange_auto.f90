! The Earth-Moon system for AUTO-07p. PAR(1) is a friction that unfolds the family and stays 0, and PAR(2) the energy.
! The environment gives the first orbit: its x, its frequency, and its amplitudes in x, y and z.
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision :: f(ndim), dfdu(ndim, ndim), dfdp(ndim, *), d(3), r2, pull, masses(2)
  integer :: body, i
  masses = [1 - par(3), par(3)]
  f = [u(4:6), u(1) + 2*u(5), u(2) - 2*u(4), 0d0]
  f(4:6) = f(4:6) + par(1)*u(4:6)
  if (ijac > 0) then
    dfdu = 0
    dfdu(4, 1) = 1; dfdu(5, 2) = 1; dfdu(4, 5) = 2; dfdu(5, 4) = -2
    do i = 1, 3
      dfdu(i, i + 3) = 1; dfdu(i + 3, i + 3) = par(1)
    end do
  end if
  if (ijac > 1) dfdp(:, 1) = [0d0, 0d0, 0d0, u(4:6)]
  do body = 1, 2
    d = [u(1) + par(3) - (body - 1), u(2), u(3)]
    r2 = sum(d*d)
    pull = masses(body)/(r2*sqrt(r2))
    f(4:6) = f(4:6) - pull*d
    if (ijac == 0) cycle
    do i = 1, 3
      dfdu(4:6, i) = dfdu(4:6, i) + 3*pull/r2*d*d(i)
      dfdu(i + 3, i) = dfdu(i + 3, i) - pull
    end do
  end do
end subroutine

subroutine stpnt(ndim, u, par, t)
  implicit none
  integer, intent(in) :: ndim
  double precision :: u(ndim), par(*), t, mu, x, w, a(3), c, s
  double precision, parameter :: turn = 8*atan(1d0)
  character(400) :: text
  call get_environment_variable("FIRST_ORBIT", text)
  read (text, *) mu, x, w, a
  c = cos(turn*t); s = sin(turn*t)
  u = [x + a(1)*c, a(2)*s, a(3)*s, -w*a(1)*s, w*a(2)*c, w*a(3)*c]
  par(1) = 0; par(3) = mu; par(11) = turn/w
end subroutine

subroutine pvls(ndim, u, par)
  implicit none
  integer, intent(in) :: ndim
  double precision :: u(ndim), par(*), z(6)
  double precision, external :: getp
  integer :: i
  z = [(getp("BV0", i, u), i=1, 6)]
  par(2) = (sum(z(4:6)**2) - z(1)**2 - z(2)**2)/2 - (1 - par(3))/norm2([z(1) + par(3), z(2), z(3)]) &
           - par(3)/norm2([z(1) + par(3) - 1, z(2), z(3)])
end subroutine

subroutine bcnd
end subroutine

subroutine icnd
end subroutine

subroutine fopt
end subroutine
